"""The default algorithm. Start at `driver`, which calls the other modules in order."""
