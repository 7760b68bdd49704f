"""A /schedule request to a frame, and a schedule to the JSON values of its answer."""

from schemas.scenario import Radio
from schemas.schedule import ScheduleRequest
from service.model.evaluation import Finding, node_power_w
from service.model.problem import DIRECTIONS
from service.scheduling.two_way.frame import Frame, Grant, Rows, Schedule
from service.scheduling.two_way.policy.history import FIELDS, History
from service.scheduling.two_way.sleeping import supply_j
from service.settings import Limits
from service.wire.answers import Document, to_node_power
from service.wire.cell import NODE_KINDS, service_users, to_cell
from service.wire.faults import excerpt
from service.wire.motion import to_motion
from service.wire.numerology import on_the_carrier, to_margins, to_modem
from service.wire.queues import Waiting, to_queues, to_queues_answer
from service.wire.state import StateFormat
from service.wire.supply import to_budgets, to_supply, to_supply_answer
from service.wire.unheeded import refuse_unheeded
from service.wire.users import UserIndex

SCHEDULE_STATE = StateFormat(b"\x05", History, FIELDS)


def to_frame(
    request: ScheduleRequest, limits: Limits, warnings: list[Finding]
) -> tuple[Frame, Waiting, UserIndex]:
    refuse_unheeded(request)
    cell = to_cell(_with_supplys_efficiencies(request), limits)
    ids: list[str | None] = [user.id for user in request.channels.users or ()]
    users = UserIndex(ids or [None] * cell.user_count, "channels.users")
    owners = service_users(request.services, request, cell, limits)
    waiting = to_queues(request.services, owners, limits)
    band = request.bandwidth_hz, len(cell.noise_w)
    modem = to_modem(request.modem, request.frame_s, *band) if request.modem else None
    cell = on_the_carrier(cell, request.noise, modem, warnings) if modem else cell
    motion = to_motion(request, users, warnings)
    margin = to_margins(request.modem, users, warnings)
    warnings += _unused_with_a_modem(request)
    supply = to_supply(request.supply, request.asleep, users, len(cell.bs_gain))
    budgets = to_budgets(request, owners, len(users.ids), request.frame_s, warnings)
    common_margin = 10 ** (request.modem.margin_db / 10) if request.modem else 1.0
    given = cell, request.frame_s, waiting.queues, modem, margin, supply, budgets, motion
    frame = Frame(*given, common_margin)
    return frame, waiting, users


def _with_supplys_efficiencies(request: ScheduleRequest) -> ScheduleRequest:
    nodes = {kind: getattr(request.supply, kind, None) for kind in NODE_KINDS}
    given = {f"{kind}_efficiency": n.efficiency for kind, n in nodes.items() if n and n.efficiency}
    if not given:
        return request
    return request.model_copy(update={"radio": (request.radio or Radio()).model_copy(update=given)})


def _unused_with_a_modem(request: ScheduleRequest) -> list[Finding]:
    if request.modem is None:
        return []
    names = ["options.prove"] if request.options.prove else []
    if request.radio is not None:
        names += [
            f"radio.{n}" for n in ("snr_gap_db", "max_bits_per_symbol") if getattr(request.radio, n)
        ]
    message = f"with a modem, rates come from its tables; not used: {', '.join(names)}"
    return [Finding("field_not_used", message)] if names else []


def unused_margins(users: UserIndex, schedule: Schedule) -> list[Finding]:
    return [
        Finding(
            "field_not_used",
            f"modem.link_margins: the {DIRECTIONS[link % 2]}_db of "
            f"{excerpt(users.ids[link // 2]) if users.ids[link // 2] else 'the user'} would leave "
            "it no grant, and so its outer loop no way back; this frame does without it",
        )
        for link in schedule.without_margin
    ]


def to_schedule_answer(
    request: ScheduleRequest, frame: Frame, waiting: Waiting, users: UserIndex, schedule: Schedule
) -> Document:
    names, rows = [user.id for user in request.channels.users or ()], schedule.rows
    node_w = node_power_w(frame.cell, rows.user, rows.relay, rows.power_w)
    answer = {
        "total_power_w": float(node_w @ frame.cell.power_weights),
        "node_power": to_node_power(frame.cell, node_w),
        "subcarriers": _rows(rows, names),
        "grants": [_grant(grant, names) for grant in schedule.grants],
    } | to_queues_answer(request.services, waiting.places, schedule.taken_bits, schedule.causes)
    if frame.supply is not None:
        answer |= {"start_s": schedule.start_s, "active_s": schedule.active_s}
        answer |= to_supply_answer(schedule.sleeps, supply_j(frame, frame.supply, schedule), users)
    return answer


def _rows(used: Rows, names: list[str]) -> list[Document]:
    indices = used.subcarrier.tolist(), used.user.tolist(), used.relay.tolist()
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
            *indices, *used.power_w.T.tolist(), strict=True
        )
    ]
    for row in () if names else rows:
        del row["user"]
    return rows


def _grant(grant: Grant, names: list[str]) -> Document:
    described: Document = {"user": names[grant.link // 2]} if names else {}
    described["direction"] = DIRECTIONS[grant.link % 2]
    described["bits"], described["subcarriers"] = grant.bits, grant.subcarriers
    if grant.mcs is not None:
        described |= {"mcs": grant.mcs, "block_bits": grant.block_bits, "bler": grant.bler}
    return described
