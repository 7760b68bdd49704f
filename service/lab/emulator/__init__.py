"""An emulated base-station controller, its traffic, and what it measures."""
