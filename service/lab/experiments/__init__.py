"""From the typed description of an experiment to its run."""
