import json

import numpy as np
import pytest

from schemas.examples import ALLOCATE
from service.client import RefusalError, connect
from service.lab.emulator.controller import Controller
from tests.servers import serving
from tests.support import changed

GAINS = np.full((2, 2, 3), 2e-11)


class Recording:
    def __init__(self, client):
        self.post_on, self.calls = client.post, []

    def post(self, route, body):
        self.calls.append((route, json.loads(body)))
        return self.post_on(route, body)


def test_it_starts_warm_and_scores_on_the_newer_channel(server):
    with connect(server.url) as client:
        recording = Recording(client)
        Controller(recording, ALLOCATE, lambda t: GAINS * (2 + t)).run(range(2), 1.0, 0.5)

    routes, bodies = zip(*recording.calls, strict=True)
    assert routes == ("allocate", "evaluate") * 2
    gains = [body["channels"]["bs_relay"][0][0] / 2e-11 for body in bodies]
    assert gains == pytest.approx([1.5, 2, 2.5, 3])
    assert len(bodies[2]["options"]["warm_start"]) == len(bodies[1]["subcarriers"])


def test_a_refusal_keeps_the_last_allocation_and_backs_off(server):
    request = changed("radio.user_max_power_w", 1.0)
    with connect(server.url) as client:
        controller = Controller(client, request, lambda t: GAINS * (1e-9 if 2 <= t < 7 else 1))
        record = controller.run(range(12), 1.0, 0.0)

    # Refused in frames 2 and 4, each time waiting twice as long, and served again in frame 7.
    assert (record.failures, record.stale_frames) == ({"infeasible": 2}, 5)
    assert record.power_w[2:7] == [record.power_w[1]] * 5
    assert record.rate_bps[3].max() < 1 < record.rate_bps[7].max()


def test_an_outage_keeps_the_last_allocation():
    with serving() as (service, _), connect(service.url) as client:

        def frames():
            yield from range(3)
            service.process.kill()
            service.process.wait()
            yield from range(3, 10)

        record = Controller(client, ALLOCATE, lambda _: GAINS).run(frames(), 1.0, 0.0)

    assert (record.failures, record.stale_frames) == ({"unreachable": 3}, 7)
    assert record.rate_bps[-1] == pytest.approx(record.rate_bps[2])


def test_a_run_that_never_gets_an_allocation_says_why(server):
    with connect(server.url) as client, pytest.raises(RefusalError, match="infeasible"):
        Controller(client, ALLOCATE, lambda _: 0 * GAINS).run(range(1000), 1.0, 0.0)
