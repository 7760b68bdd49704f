"""The wire contract, as Pydantic models. Imports nothing from `service`."""

from mtwf._shared_names import give_way

give_way(__name__)
