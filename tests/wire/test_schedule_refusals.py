import json
import time

import pytest

from schemas.examples import SCHEDULE
from service.settings import Limits
from service.workers.job import Job
from service.workers.runner import run_job
from tests.scheduling.frames import MODEM, frame, queued, rayleigh
from tests.support import changed, refusal

WITH_MODEM = frame(rayleigh(2, 4), [queued("s", 0, 100)], modem=MODEM)
QUEUE = "services.0.downlink"


@pytest.mark.parametrize(
    ("path", "value", "named", "cause"),
    [
        (f"{QUEUE}.age_s", [0.1, 0], "services[0].downlink.age_s", "has 2 values but bits has 1"),
        (f"{QUEUE}.bits", [-1], "services[0].downlink.bits[0]", "at least 0"),
        (f"{QUEUE}.age_s", [-0.1], "services[0].downlink.age_s[0]", "at least 0"),
        (QUEUE, {"bits": [1, 1], "age_s": [0, 1]}, "services[0].downlink.age_s[1]", "oldest first"),
        ("services.0.priority", 128, "services[0].priority", "at most 127"),
        ("services.0.user", "ue9", "services[0].user", "not the id of a user"),
        ("frame_s", 0.0104, "frame_s", "nearest value that fits is 0.01"),
        ("frame_s", 1e-4, "frame_s", "nearest value that fits is 0.001"),
        ("bandwidth_hz", 1.5e6, "bandwidth_hz", "nearest value that fits is 1440000"),
        ("modem.subcarrier_spacing_hz", 30, "modem.subcarrier_spacing_hz", "fits is 30000"),
        ("modem.link_margins", [{}], "modem.link_margins[0].user", "is required"),
        ("modem.link_margins", [{"user": "u0"}] * 2, "modem.link_margins[1].user", "twice"),
        ("motion", [{"doppler_hz": 5}], "motion[0].user", "is required"),
        ("motion", [{"user": "u0", "doppler_hz": 5}] * 2, "motion[1].user", "twice"),
        ("motion", [{"user": "u0"}], "motion[0].doppler_hz", "required"),
        ("motion", [{"user": "u0", "doppler_hz": -5}], "motion[0].doppler_hz", "at least 0"),
        ("queue_model", "ipp", "queue_model", "belongs to /allocate"),
    ],
)
def test_the_field_and_the_cause_are_named(path, value, named, cause):
    problem = refusal(changed(path, value, WITH_MODEM), "schedule")
    assert (problem["status"], problem["errors"][0]["path"]) == (422, named)
    assert cause in problem["errors"][0]["message"]


def test_queues_have_a_size_limit():
    body = json.dumps(SCHEDULE).encode()
    replies = [
        run_job(Job("schedule", body, Limits(max_queue_entries=n), time.monotonic()))
        for n in (3, 2)
    ]
    assert [reply.status for reply in replies] == [200, 413]
    assert b"MTWF_MAX_QUEUE_ENTRIES" in replies[1].body
