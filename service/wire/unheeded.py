"""The fields that /schedule shares with /grants but would not heed. Their defaults may be sent."""

from collections.abc import Iterator

from schemas.schedule import ScheduleRequest
from service.errors import InvalidRequestError
from service.model.problem import DIRECTIONS
from service.wire.cell import NODE_KINDS


def refuse_unheeded(request: ScheduleRequest) -> None:
    if path := next(_unheeded_paths(request), None):
        raise InvalidRequestError.at(path, "is for /grants only; /schedule would not heed it")


def _unheeded_paths(request: ScheduleRequest) -> Iterator[str]:
    for index, service in enumerate(request.services):
        for direction, queue in zip(DIRECTIONS, (service.downlink, service.uplink), strict=True):
            if queue is not None and queue.max_rate_bps is not None:
                yield f"services[{index}].{direction}.max_rate_bps"
    if (supply := request.supply) is None:
        return
    for name in ("max_throughput_loss", "max_added_delay_s"):
        if getattr(supply, name) is not None:
            yield f"supply.{name}"
    for kind in NODE_KINDS:
        if (node := getattr(supply, kind)) is None:
            continue
        if node.antennas:
            yield f"supply.{kind}.antennas"
        for name in ("antenna_hold_slots", "amplifier_exponent"):
            if getattr(node, name) != 1:
                yield f"supply.{kind}.{name}"
