"""A standard NR cell: from the links' demand to grants, slot by slot.

For each direction the allocator seeks the least of

    Σ open slots (what the base station draws for it and for staying awake until then)
    + Σ grants (radiated energy over efficiency + what the user and the repeater draw for it)
    + Σ bits left waiting (their worth)

where a slot's grants do not overlap, number at most `max_grants`, hold one for each user, keep
their sender's cap and reach the SINR that their format needs.

`rates` lists what each path and MCS would cost. `planning` takes bits as a fluid, and finds the
slots to open and the price of a block. `placement` turns that into grants, with the blocks from
`spectrum` and the formats from `link_adaptation`. `power_control` spends what is left over.
"""
