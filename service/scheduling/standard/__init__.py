"""A standard NR cell: from reports and queues to grants and sleeps, on one grid of slots.

    reports      each link's paths, and the SINR to expect on them
    grid         the slots of both directions, filled with the signals and bookings first
    waking       when the cell next decides, and which repeaters then wake with it
    rates        what each link carries on so many blocks
    needs        for each queue: what is due, and what cannot wait for the next waking
    load         for each direction: what is overloaded, and what must go now
    demand       the bits to place, in the order of their priority
    plan         the slots to open, and each link's path and antennas, for the least energy
    allocate     one pass over the demand; `try_grant` books a grant, or returns its cause
    filling      best effort takes the blocks that are left
    muting       each slot's antennas, and its grants' final MCS and power
    sleep        the sleeps in each node's gaps, and what the frame draws

A grant is booked at its narrowest, on all antennas. So who is served never depends on the plan,
which only says where bits had best go.
"""
