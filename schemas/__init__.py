"""The wire contract, as Pydantic models. Imports nothing from `service`."""
