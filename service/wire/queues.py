"""A frame's services to flat queues, and what is taken from those to an answer's values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from schemas.schedule import QueuedService
from service.errors import InvalidRequestError
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Floats, Ints
from service.scheduling.queues import Cause, Queues
from service.settings import Limits
from service.wire.answers import Document
from service.wire.limits import enforce
from service.wire.state import NO_KEY, key_of

LEAST_BITS = 1e-9  # An entry below this is what rounding left of a packet that has been sent.
MESSAGES = {
    Cause.NO_LINK: "no live path joins the base station and this user",
    Cause.POWER_CAP: "the power caps leave too little to send its bits in time",
    Cause.NO_SUBCARRIERS: "there are too few subcarriers to send its bits in time",
    Cause.TOO_LATE: "its oldest bits are past their deadline; they get what others leave",
    Cause.ASLEEP: "a node that it needs is asleep, or not listening",
    Cause.NO_CONTROL: "there are too few control channel elements, HARQ processes or control slots",
    Cause.RATE_LIMIT: "its max_rate_bps, or its slice's share, allows no more",
}


class Waiting(NamedTuple):
    """The queues in which something waits."""

    queues: Queues
    places: list[int]  # Of each one in the request: 2 * service + direction.
    keys: list[int]  # For the state, which holds only those with a guaranteed or maximum rate.


def to_queues(services: Sequence[QueuedService], users: Sequence[int], limits: Limits) -> Waiting:
    places, keys, first = [], [], [0]
    rows, all_bits, all_ages_s = list[float](), list[float](), list[float]()
    for index, service in enumerate(services):
        for direction, queue in ((0, service.downlink), (1, service.uplink)):
            if queue is None:
                continue
            bits, ages_s, place = queue.bits, queue.age_s, 2 * index + direction
            if len(bits) != len(ages_s):
                raise InvalidRequestError.at(
                    f"{_path(place)}.age_s",
                    f"has {len(ages_s)} values but bits has {len(bits)}; "
                    "each entry needs one of each",
                )
            if len(bits) > 1 and ages_s != sorted(ages_s, reverse=True):
                raise _out_of_order(place, ages_s)
            if bits and (bits[0] >= LEAST_BITS or max(bits) >= LEAST_BITS):
                rate_bps, max_bps = queue.guaranteed_rate_bps or 0.0, queue.max_rate_bps
                is_kept = rate_bps or max_bps is not None
                max_bps = math.inf if max_bps is None else max_bps
                if rate_bps > max_bps:
                    raise InvalidRequestError.at(
                        f"{_path(place)}.guaranteed_rate_bps",
                        f"is {rate_bps:g} bit/s, above the {max_bps:g} of max_rate_bps",
                    )
                places.append(place)
                keys.append(key_of(service.id) ^ direction if is_kept else NO_KEY)
                link, delay_s = 2 * users[index] + direction, service.max_delay_s or math.inf
                rows += link, service.priority, delay_s, service.weight, rate_bps, max_bps
                all_bits += bits
                all_ages_s += ages_s
                first.append(len(all_bits))
    enforce(limits, "max_queue_entries", first[-1], "services", "queue entries")
    flat_bits, flat_ages_s = np.array(all_bits, np.float64), np.array(all_ages_s, np.float64)
    flat_bits[flat_bits < LEAST_BITS] = 0.0
    columns = np.array(rows, np.float64).reshape(-1, 6).T.copy()
    links, priorities = columns[:2].astype(np.int32)
    entries = np.array(first, np.int32), flat_bits, flat_ages_s
    return Waiting(Queues._make([links, priorities, *columns[2:], *entries]), places, keys)


def to_queues_answer(
    services: Sequence[QueuedService], places: Sequence[int], taken_bits: Floats, causes: Ints
) -> Document:
    """The answer's `services` and `unserved`."""
    bits = np.zeros(2 * len(services))
    bits[places] = taken_bits
    unserved = [(places[queue], Cause(causes[queue])) for queue in causes.nonzero()[0].tolist()]
    return {
        "services": [
            {"id": service.id, "downlink_bits": down, "uplink_bits": up}
            for service, (down, up) in zip(services, bits.reshape(-1, 2).tolist(), strict=True)
        ],
        "unserved": [
            {
                "service": services[place // 2].id,
                "direction": DIRECTIONS[place % 2],
                "cause": cause.name.lower(),
                "message": MESSAGES[cause],
            }
            for place, cause in unserved
        ],
    }


def _path(place: int) -> str:
    return f"services[{place // 2}].{DIRECTIONS[place % 2]}"


def _out_of_order(place: int, ages_s: list[float]) -> Exception:
    entry = next(i for i in range(1, len(ages_s)) if ages_s[i] > ages_s[i - 1])
    return InvalidRequestError.at(
        f"{_path(place)}.age_s[{entry}]",
        f"is {ages_s[entry]} s, older than the {ages_s[entry - 1]} s before it; "
        "list the oldest first",
    )
