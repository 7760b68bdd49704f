"""A client's tools: channel models, scenarios, the emulator, the study and plots."""
