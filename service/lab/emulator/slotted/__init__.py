"""A standard cell played slot by slot, with its signals, control channels, layers and muting."""
