"""The mtwf service: the model, its solvers, and the ways to reach them."""

from mtwf._shared_names import give_way

give_way(__name__)
