"""Small requests that between them reach every kernel."""

import time
from typing import Any

import orjson

from schemas.examples import ALLOCATE, EVALUATE, GRANTS, SCHEDULE
from service.settings import Limits
from service.workers.job import Job, Operation
from service.workers.runner import run_job


def warm_schedule() -> None:
    _run("schedule", SCHEDULE | {"options": {"prove": False}})
    _run("schedule", SCHEDULE | {"services": [], "options": {"prove": False}})
    node = {"send_w": 1e-5, "receive_w": 1e-5, "idle_w": 0}
    _run("schedule", _wider_frame() | {"supply": {"bs": node, "relay": node}})
    _run("schedule", _wider_frame() | {"modem": {"subcarrier_spacing_hz": 15000}})
    moving = _wider_frame() | {"motion": [{"doppler_hz": 10}]}
    _run("schedule", moving)
    _run("schedule", moving | {"modem": {"subcarrier_spacing_hz": 15000}})
    _run("schedule", SCHEDULE | {"options": {"prove": True}})


def warm_grants() -> None:
    _run("grants", GRANTS)


def warm_allocate() -> None:
    _run("evaluate", EVALUATE)
    # With three subcarriers and no tolerance, the search goes through each of its stages.
    thorough = ALLOCATE | {"options": {"gap_tolerance": 0, "population": 2}}
    _run("allocate", thorough)
    _run("allocate", thorough | {"radio": {"relay_max_power_w": 2e-4}})
    _run("allocate", _tight_cell())
    _run("allocate", _cell_with_a_dead_link())
    _run("allocate", ALLOCATE | {"options": {"algorithm": "mga", "generations": 1}})


WARM_UPS = {"allocate": warm_allocate, "grants": warm_grants, "schedule": warm_schedule}


def _run(operation: Operation, body: dict[str, Any]) -> Any:
    limits = Limits.model_construct(time_limit_s=86400.0)  # The operator's do not apply here.
    reply = run_job(Job(operation, orjson.dumps(body), limits, time.monotonic()))
    if reply.status != 200 and reply.error_code != "infeasible":
        raise RuntimeError(f"the warm-up failed: {reply.body.decode()}")
    return orjson.loads(reply.body)


def _tight_cell() -> dict[str, Any]:
    """It would fit if its two users could share a subcarrier, and is refused."""
    gains, flow = [[1e-10] * 3], {"rate_bps": 45_000}
    return ALLOCATE | {
        "channels": {"bs_relay": gains, "users": [{"id": u, "user_relay": gains} for u in "ab"]},
        "services": [{"id": u, "user": u, "downlink": flow, "uplink": flow} for u in "ab"],
        "radio": {"user_max_power_w": 1.5e-4},
    }


def _cell_with_a_dead_link() -> dict[str, Any]:
    """Only such a cell needs a matching to tell whether its services fit."""
    dead, whole = [[1e-10, 1e-10, 0]], [[1e-10] * 3]
    users = [{"id": "a", "user_relay": dead}, {"id": "b", "user_relay": whole}]
    return _tight_cell() | {"channels": {"bs_relay": whole, "users": users}, "radio": {}}


def _wider_frame() -> dict[str, Any]:
    """With caps that bind."""
    gains = [[1e-11 * (1 + n) for n in range(16)]] * 2
    return SCHEDULE | {
        "bandwidth_hz": 16 * 180e3,
        "channels": {"bs_relay": gains, "user_relay": gains},
        "services": [{"id": "s", "max_delay_s": 0.01, "uplink": {"bits": 2e4, "age_s": 0}}],
        "radio": {"relay_max_power_w": 1e-5},
    }
