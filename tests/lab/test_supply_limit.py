"""The lower bound on supply power, against a search that uses /allocate for its powers."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.cells import preset_experiment
from service.client import LocalClient
from service.lab.emulator.service_calls import Calls
from service.lab.emulator.supply_limit import supply_limit_w

RATES_BPS = {"downlink": 6e6, "uplink": 3e6}


def drawn_w(experiment, relays, share):
    """By a cell that works through these relays for this share of the time, and else rests."""
    rates = {direction: {"rate_bps": bps / float(share)} for direction, bps in RATES_BPS.items()}
    request = experiment.request | {"services": [{"id": "all"} | rates]}
    answer = Calls(LocalClient()).post("allocate", request, experiment.gains_at(0)[:, relays])
    if answer is None:
        return np.inf
    bs, user, relay = (experiment.node_supplies[node] for node in (0, 1, -1))
    bs_w, user_w, relay_w = (
        min([n.idle_w, *(s.power_w for s in n.sleep)]) for n in (bs, user, relay)
    )
    working_w = (bs.send_w + bs.receive_w + answer["total_power_w"]) / 2 - bs_w
    working_w += len(relays) * ((relay.send_w + relay.receive_w) / 2 - relay_w)
    return bs_w + user_w + 4 * relay_w + share * working_w


@pytest.mark.parametrize("profile", ["3gpp", "earth"])
def test_the_bound_lies_just_below_the_best_way_to_share_the_time(profile):
    experiment = preset_experiment("lte", 1, 3, frames=1, supply=profile)
    flows = [SimpleNamespace(user=0, direction=d, carried_bps=bps) for d, bps in RATES_BPS.items()]
    sets = [list(s) for size in (1, 2, 3) for s in itertools.combinations(range(4), size)]
    best_w = min(
        drawn_w(experiment, s, share) for s in sets for share in np.geomspace(0.09, 0.3, 8)
    )

    limit_w = supply_limit_w(experiment, SimpleNamespace(flows=flows))

    rest_w = supply_limit_w(experiment, SimpleNamespace(flows=[]))
    assert 0.85 * (best_w - rest_w) < limit_w - rest_w < best_w - rest_w
