"""The services of a /schedule request to flat queues, with the checks that span several values."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from schemas.schedule import QueuedService
from service.errors import InvalidRequestError
from service.model.problem import DIRECTIONS
from service.scheduling.frame import Queues
from service.settings import Limits
from service.wire.limits import enforce

LEAST_BITS = 1e-9  # An entry below this is what rounding left of a packet that has been sent.


def to_queues(
    services: Sequence[QueuedService], users: Sequence[int], limits: Limits
) -> tuple[Queues, list[int]]:
    """The queues in which something waits, and each one's place: 2 * service + direction."""
    places, flows, priorities, delays_s, bits, ages_s = [], [], [], [], [], []
    for index, service in enumerate(services):
        for direction, queue in enumerate((service.downlink, service.uplink)):
            if queue is None:
                continue
            if len(queue.bits) != len(queue.age_s):
                raise InvalidRequestError.at(
                    f"{_path(2 * index + direction)}.age_s",
                    f"has {len(queue.age_s)} values but bits has {len(queue.bits)}; "
                    "each entry needs one of each",
                )
            if queue.age_s != sorted(queue.age_s, reverse=True):
                raise _out_of_order(2 * index + direction, queue.age_s)
            if queue.bits and max(queue.bits) >= LEAST_BITS:
                places.append(2 * index + direction)
                flows.append(2 * users[index] + direction)
                priorities.append(service.priority)
                delays_s.append(service.max_delay_s or math.inf)
                bits.append(queue.bits)
                ages_s.append(queue.age_s)
    first = [0, *itertools.accumulate(map(len, bits))]
    enforce(limits, "max_queue_entries", first[-1], "services", "queue entries")
    flat_bits, flat_ages_s = (
        np.fromiter(itertools.chain.from_iterable(lists), np.float64, first[-1])
        for lists in (bits, ages_s)
    )
    flat_bits[flat_bits < LEAST_BITS] = 0.0
    flow, priority = np.array(flows, np.int32), np.array(priorities, np.int32)
    starts = np.array(first, np.int32)
    return Queues(flow, priority, np.array(delays_s), starts, flat_bits, flat_ages_s), places


def _path(place: int) -> str:
    return f"services[{place // 2}].{DIRECTIONS[place % 2]}"


def _out_of_order(place: int, ages_s: list[float]) -> Exception:
    entry = next(i for i in range(1, len(ages_s)) if ages_s[i] > ages_s[i - 1])
    return InvalidRequestError.at(
        f"{_path(place)}.age_s[{entry}]",
        f"is {ages_s[entry]} s, older than the {ages_s[entry - 1]} s before it; "
        "list the oldest first",
    )
