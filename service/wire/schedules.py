"""A /schedule request to a frame, and a schedule to the JSON values of its answer."""

from collections.abc import Sequence

import numpy as np

from schemas.schedule import ScheduleRequest
from service.model.evaluation import Finding, node_power_w
from service.model.problem import DIRECTIONS
from service.scheduling.frame import Cause, Frame, Grant, Schedule
from service.settings import Limits
from service.wire.answers import Document, to_node_power
from service.wire.cell import service_users, to_cell
from service.wire.numerology import to_margins, to_modem
from service.wire.queues import to_queues

MESSAGES: dict[Cause, str] = {
    "no_link": "no relay has a live link to both the base station and this user",
    "power_cap": "the power caps leave too little to send its bits in time",
    "no_subcarriers": "there are too few subcarriers to send its bits in time",
    "too_late": "its oldest bits are past their deadline; they get only what is left over",
}


def to_frame(request: ScheduleRequest, limits: Limits) -> tuple[Frame, list[int]]:
    """The frame, and the place of each of its queues: 2 * service + direction."""
    cell = to_cell(request, limits)
    users = service_users(request.services, request, cell, limits)
    queues, places = to_queues(request.services, users, limits)
    band = request.bandwidth_hz, len(cell.noise_w)
    modem = to_modem(request.modem, request.frame_s, *band) if request.modem else None
    return Frame(cell, request.frame_s, queues, modem, to_margins(request, cell.user_count)), places


def unused_with_a_modem(request: ScheduleRequest) -> list[Finding]:
    if request.modem is None:
        return []
    names = ["options.prove"] if request.options.prove else []
    if request.radio is not None:
        names += [
            f"radio.{n}" for n in ("snr_gap_db", "max_bits_per_symbol") if getattr(request.radio, n)
        ]
    message = f"with a modem, rates come from its tables; not used: {', '.join(names)}"
    return [Finding("field_not_used", message)] if names else []


def to_schedule_answer(
    request: ScheduleRequest, frame: Frame, places: Sequence[int], schedule: Schedule
) -> Document:
    names = [user.id for user in request.channels.users or ()]
    ids = [service.id for service in request.services]
    node_w = node_power_w(frame.cell, schedule.user, schedule.relay, schedule.power_w)
    taken_bits = np.zeros(2 * len(ids))
    taken_bits[places] = schedule.taken_bits
    return {
        "total_power_w": float(node_w @ frame.cell.power_weights),
        "node_power": to_node_power(frame.cell, node_w),
        "subcarriers": _rows(schedule, names),
        "grants": [_grant(grant, names) for grant in schedule.grants],
        "services": [
            {"id": name, "downlink_bits": down, "uplink_bits": up}
            for name, (down, up) in zip(ids, taken_bits.reshape(-1, 2).tolist(), strict=True)
        ],
        "unserved": [
            {
                "service": ids[places[queue] // 2],
                "direction": DIRECTIONS[places[queue] % 2],
                "cause": cause,
                "message": MESSAGES[cause],
            }
            for queue, cause in schedule.unserved.items()
        ],
    }


def _rows(schedule: Schedule, names: list[str]) -> list[Document]:
    indices = schedule.subcarrier.tolist(), schedule.user.tolist(), schedule.relay.tolist()
    shown = names or [""]
    rows = [
        {
            "index": index,
            "user": shown[user],
            "relay": relay,
            "bs_power_w": bs_w,
            "user_power_w": user_w,
            "relay_power_w": relay_w,
        }
        for index, user, relay, bs_w, user_w, relay_w in zip(
            *indices, *schedule.power_w.T.tolist(), strict=True
        )
    ]
    for row in () if names else rows:
        del row["user"]
    return rows


def _grant(grant: Grant, names: list[str]) -> Document:
    described: Document = {"user": names[grant.flow // 2]} if names else {}
    described["direction"] = DIRECTIONS[grant.flow % 2]
    described["bits"], described["subcarriers"] = grant.bits, grant.subcarriers
    if grant.mcs is not None:
        described |= {"mcs": grant.mcs, "block_bits": grant.block_bits, "bler": grant.bler}
    return described
