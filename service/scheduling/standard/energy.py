"""What a frame's grants ask of each node."""

from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import kernel
from service.scheduling.standard.cell import DIRECT
from service.scheduling.standard.spectrum import Grants

IDLE, RECEIVING, SENDING = 0, 1, 2  # A node that does both counts as sending.


class Work(NamedTuple):
    """Arrays over nodes."""

    send_s: Floats
    receive_s: Floats
    radiated_j: Floats
    until_s: Floats  # The end of its last slot of work; 0 if it has none.


@kernel
def node_work(grants: Grants, max_power_w: Floats, users: int, blocks: int, slot_s: float) -> Work:
    """`grants` are in the order of their slots. A repeater passes on the shares of their senders'
    caps that its grants have, up to its own cap."""
    nodes = len(max_power_w)
    send_s, receive_s, radiated_j, until_s, share = np.zeros((5, nodes))
    state = np.zeros(nodes, np.int32)
    for index, grant in enumerate(grants):
        user = 1 + grant["link"] // 2
        sender, receiver = (user, 0) if grant["link"] % 2 else (0, user)
        state[sender], state[receiver] = SENDING, max(state[receiver], RECEIVING)
        share[sender] += grant["density"] * grant["blocks"] / blocks
        if grant["relay"] != DIRECT:
            state[1 + users + grant["relay"]] = SENDING
            share[1 + users + grant["relay"]] += grant["density"] * grant["blocks"] / blocks
        if index + 1 == len(grants) or grants[index + 1]["slot"] != grant["slot"]:
            for node in range(nodes):
                if state[node] != IDLE:
                    send_s[node] += slot_s * (state[node] == SENDING)
                    receive_s[node] += slot_s * (state[node] == RECEIVING)
                    radiated_j[node] += slot_s * max_power_w[node] * min(share[node], 1.0)
                    until_s[node], state[node], share[node] = (
                        slot_s * (grant["slot"] + 1),
                        IDLE,
                        0.0,
                    )
    return Work(send_s, receive_s, radiated_j, until_s)
