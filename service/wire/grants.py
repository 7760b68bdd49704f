"""A /grants request to a frame, and its grants to the JSON values of the answer."""

from collections.abc import Sequence

import numpy as np

from schemas.grants import GrantsRequest, Retransmission
from schemas.scenario import DEFAULT_PRIORITY
from service.errors import InvalidRequestError
from service.model.evaluation import Finding
from service.model.nr_tables import MCS_TABLES
from service.model.problem import DIRECTIONS
from service.model.supply import NodeSupply, Supply
from service.scheduling.standard.cell import DIRECT, Frame, Repeats
from service.scheduling.standard.schedule import Schedule
from service.scheduling.standard.spectrum import NO_REPEAT
from service.scheduling.standard.tuning import REPEAT_SHARES
from service.settings import Limits
from service.wire.answers import Document
from service.wire.carrier import to_carrier, to_paths
from service.wire.cell import index_by_id
from service.wire.faults import excerpt
from service.wire.limits import enforce
from service.wire.queues import Waiting, to_queues, to_queues_answer
from service.wire.state import Keys, to_keys
from service.wire.supply import to_budgets, to_supply, to_supply_answer
from service.wire.users import UserIndex

HARQ_PROCESSES = 32  # The most that NR gives one link.


def to_standard_frame(
    request: GrantsRequest, limits: Limits, warnings: list[Finding]
) -> tuple[Frame, Waiting, UserIndex]:
    enforce(limits, "max_users", len(request.users), "users", "users")
    enforce(limits, "max_relays", request.relays, "relays", "relays")
    enforce(limits, "max_services", len(request.services), "services", "services")
    index_by_id(request.services, "services")
    users, relays = UserIndex(list(index_by_id(request.users, "users")), "users"), request.relays
    owners = users.owners(request.services, "services")
    carrier = to_carrier(request.carrier, limits)
    paths = to_paths(request.users, carrier, relays, limits)
    radio, count = request.radio, len(request.users)
    if radio.relay_max_power_w is None and (paths.relay != DIRECT).any():
        raise InvalidRequestError.at(
            "radio.relay_max_power_w", "is required, as a path has a relay"
        )
    if unused := [f"radio.{n}" for n in ("snr_gap_db", "max_bits_per_symbol") if getattr(radio, n)]:
        message = f"rates come from the MCS table; not used: {', '.join(unused)}"
        warnings.append(Finding("field_not_used", message))
    caps_w = [user.max_power_w or radio.user_max_power_w for user in request.users]
    efficiencies = [radio.user_efficiency] * count + [radio.relay_efficiency] * relays
    supply = to_supply(request.supply, request.asleep, users, relays)
    frame = Frame(
        carrier,
        np.array([radio.bs_max_power_w, *caps_w, *[radio.relay_max_power_w or 0.0] * relays]),
        1 / np.array([radio.bs_efficiency, *efficiencies]),
        np.array([user.doppler_hz for user in request.users]),
        np.array([user.report_age_s for user in request.users]),
        to_budgets(request, owners, count, carrier.frame_s, warnings),
        paths,
        _to_repeats(request, users, owners, limits),
        supply or Supply(NodeSupply(), NodeSupply(), NodeSupply(), count, relays),
    )
    return frame, to_queues(request.services, owners, limits), users


def to_state_keys(frame: Frame, waiting: Waiting, users: UserIndex) -> Keys:
    keys, paths = to_keys(users.ids, frame.supply.relay_count, waiting.keys), frame.paths
    if frame.doppler_hz.any():
        own = (paths.relay - DIRECT) << 8 | paths.report << 4
        keys["path"] = keys["link"][paths.link] ^ own.astype("<u4")
    return keys


def to_grants_answer(
    request: GrantsRequest,
    frame: Frame,
    waiting: Waiting,
    users: UserIndex,
    schedule: Schedule,
    warnings: list[Finding],
) -> Document:
    repeats = request.retransmissions or ()
    answer: Document = {"grants": _grants(frame, schedule, users, repeats)}
    answer |= to_queues_answer(
        request.services, waiting.places, schedule.taken_bits, schedule.causes
    )
    if request.supply is not None:
        answer |= to_supply_answer(schedule.sleeps, schedule.energy_j, users)
    placed = set(schedule.grants["repeat"].tolist())
    if left := [repeat.id for index, repeat in enumerate(repeats) if index not in placed]:
        message = (
            f"{len(left)} found no slot with room and a path that is awake and in reach, first "
            f"{excerpt(left[0])}; list them again with the next frame"
        )
        warnings.append(Finding("retransmission_not_placed", message))
    return answer


def _to_repeats(
    request: GrantsRequest, users: UserIndex, owners: Sequence[int], limits: Limits
) -> Repeats:
    repeats = request.retransmissions or ()
    what = f"users' worth of retransmissions, at {HARQ_PROCESSES} in each direction"
    enforce(limits, "max_users", -(-len(repeats) // (2 * HARQ_PROCESSES)), "retransmissions", what)
    index_by_id(repeats, "retransmissions")
    first_priority: dict[int, int] = {}
    for user, service in zip(owners, request.services if repeats else (), strict=False):
        first_priority[user] = min(first_priority.get(user, service.priority), service.priority)
    rows: list[int] = []
    table = request.carrier.mcs_table
    for place, (repeat, user) in enumerate(
        zip(repeats, users.owners(repeats, "retransmissions"), strict=True)
    ):
        if repeat.mcs >= len(MCS_TABLES[table]):
            raise InvalidRequestError.at(
                f"retransmissions[{place}].mcs",
                f"{excerpt(repeat.mcs)} is out of range; "
                f"table {table} has 0 to {len(MCS_TABLES[table]) - 1}, so give the first try's MCS",
            )
        link = 2 * user + DIRECTIONS.index(repeat.direction)
        rank = repeat.priority or first_priority.get(user, DEFAULT_PRIORITY)
        blocks = min(repeat.blocks, request.carrier.resource_blocks + 1)
        rows += link, rank, repeat.mcs, blocks, repeat.block_bits
    share = [REPEAT_SHARES[min(repeat.tries, len(REPEAT_SHARES)) - 1] for repeat in repeats]
    return Repeats._make([*np.array(rows, np.int32).reshape(-1, 5).T.copy(), np.array(share)])


def _grants(
    frame: Frame, schedule: Schedule, users: UserIndex, repeats: Sequence[Retransmission]
) -> list[Document]:
    fields = "slot link relay first_block blocks groups mcs block_bits bler density repeat"
    caps_w, width, described = frame.max_power_w.tolist(), frame.carrier.coding.blocks, []
    for slot, link, relay, first, blocks, groups, mcs, bits, bler, density, repeat in zip(
        *(schedule.grants[field].tolist() for field in fields.split()), strict=True
    ):
        grant: Document = {
            "slot": slot,
            "user": users.ids[link // 2],
            "direction": DIRECTIONS[link % 2],
            "first_block": first,
            "blocks": blocks,
            "mcs": mcs,
            "block_bits": bits,
            "bler": bler,
            "power_w": caps_w[link % 2 * (1 + link // 2)] * min(density * blocks / width, 1.0),
        }
        if relay != DIRECT:
            grant["relay"] = relay
        if groups:
            grant["groups"] = [group for group in range(groups.bit_length()) if groups >> group & 1]
        if repeat != NO_REPEAT:
            grant["retransmission"] = repeats[repeat].id
        described.append(grant)
    return described
