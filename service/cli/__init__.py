"""The `mtwf` command."""
