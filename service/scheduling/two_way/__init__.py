"""/schedule: a frame of the paper's network of two-way relays.

Each frame's grants x, in bits for each link, are chosen to

    maximise    Σ_link U_link(x_link) - E(x)
    subject to  each node's power cap, and one user on each resource.

E is the energy that the grants take: radiated over each node's efficiency, or with a supply all
that the nodes draw. The utility U is concave, and its slope is a price in joules for each bit.

    policy          queues and history to U, as a demand for bits at each price
    allocation      demand to grants, that is to subcarriers, relays and powers
    multiplexing    grants to the bits of each queue, with the cause for what is left
"""
