"""Allocation in the paper's network: curves to subcarriers, two-way relays and powers."""
