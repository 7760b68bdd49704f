"""Frame-by-frame scheduling.

A *queue* is one direction of a service, and a *link* one direction of a user: 2 * user + direction.
Each frame's grants x, in bits for each link, are chosen to

    maximise    Σ_link U_link(x_link) - E(x)
    subject to  each node's power cap, and one user on each resource.

E is the energy that the grants take: radiated over each node's efficiency, or with a supply all
that the nodes draw. The utility U is concave, and its slope is a price in joules for each bit.

    policy          queues and history to U, as a demand for bits at each price
    allocation      demand to grants, in the paper's network (two_way) or an NR cell (standard)
    multiplexing    grants to the bits of each queue, with the cause for what is left
"""
