"""Tools for fast arithmetic: arrays, compiled kernels and their cache, and the clock."""
