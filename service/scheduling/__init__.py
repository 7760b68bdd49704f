"""Frame-by-frame scheduling: of the paper's network in two_way, and of an NR cell in standard.

A *queue* is one direction of a service, and a *link* one direction of a user: 2 * user + direction.
"""
