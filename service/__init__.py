"""The mtwf service: the model, its solvers, and the ways to reach them."""
