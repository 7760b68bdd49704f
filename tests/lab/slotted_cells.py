"""A slotted cell on a flat, still channel, and grants written by hand."""

from dataclasses import replace

import numpy as np

from service.lab.emulator.comparison import run_function
from service.lab.emulator.experiment import Conditions
from service.lab.emulator.slotted.building import slotted_experiment
from service.lab.emulator.slotted.cell import Links
from service.lab.emulator.slotted.macro import RADIO, macro_carrier
from service.lab.emulator.supplies import supply_profile
from service.lab.emulator.traffic import Arrivals
from tests.oracles.nr import block_bits

SLOT_S = 0.0005
HALF = {"share": 0.5, "send_w": 400, "receive_w": 300, "max_layers": 2}
STATION = {"send_w": 600, "receive_w": 450, "idle_w": 200, "efficiency": 0.25, "antennas": [HALF]}
STATION |= {"sleep": [{"power_w": 100, "transition_s": 0.002, "transition_j": 0.1}]}


def flat_cell(
    sinr_db=30,
    *,
    users=1,
    layers=(4, 2),
    frames=4,
    frame_s=0.01,
    down=(),
    up=(),
    kind="web",
    carrier=None,
    supply=None,
    drx_cycle_s=None,
    **conditions,
):
    """On the macro carrier. `down` and `up` are each user's packets: a slot, and their bits."""
    carrier = macro_carrier() | (carrier or {})
    sinr = 10 ** (
        np.broadcast_to(np.reshape(sinr_db, (1, 1, -1)), (2, users, np.size(sinr_db))) / 10
    )
    fading = np.ones((users, 1, carrier["resource_blocks"]), np.float32)
    ranks = np.array(layers, np.int32)[:, None].repeat(users, axis=1)
    links = Links(sinr, ranks, fading, np.zeros(users), 0.005)
    profile = supply_profile(supply or {"bs": STATION})
    conditions = Conditions(frames, frame_s, supply=profile, **conditions)
    experiment = slotted_experiment(
        carrier, RADIO, links, conditions, [kind], drx_cycle_s=drx_cycle_s
    )
    packets = [np.array(own, float).reshape(-1, 2).T for own in (down, up)]
    arrivals = [Arrivals((slot + 0.5) * SLOT_S, bits.copy()) for slot, bits in packets]
    return replace(experiment, arrivals=arrivals * users)


def downlink(slot=0, *, blocks=40, mcs=9, layers=1, share=1, **changes):
    return {
        "slot": slot,
        "user": "ue0",
        "direction": "downlink",
        "first_block": 100,
        "blocks": blocks,
        "mcs": mcs,
        "layers": layers,
        "block_bits": block_bits(2, mcs, blocks * layers, 96 if slot % 5 == 3 else 144),
        "power_w": share * 200 * blocks / 273,
        "control_slot": slot,
        "aggregation_level": 16,
        "feedback_slot": (slot + 2) // 5 * 5 + 4,
    } | changes


def uplink(slot=4, **changes):
    own = {"direction": "uplink", "control_slot": slot - 2, "power_w": 0.1}
    return downlink(slot, **own | changes)


def taking(grants, direction="downlink", bits=1000, kind="web"):
    return {"grants": grants, "services": [{"id": f"ue0-{kind}", f"{direction}_bits": bits}]}


def played(experiment, answers):
    """The outcome and the requests. `answers` are by frame, and may be functions of the request."""
    requests = []

    def answer(request):
        own = answers.get(len(requests), {})
        requests.append(request)
        return own(request) if callable(own) else own

    return run_function(experiment, "mine", answer), requests
