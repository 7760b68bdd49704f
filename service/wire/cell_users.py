"""The users of a /grants request: their reports, their DRX and their slices."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from schemas import grants as wire
from schemas.scenario import DEFAULT_PRIORITY
from service.errors import InvalidRequestError
from service.numerics.arrays import Floats
from service.scheduling.standard.cell import DIRECT, LINK, NONE, PATH, SLICE, USER, Report
from service.scheduling.standard.formats import Tables
from service.settings import Limits
from service.wire.carrier import require_clock
from service.wire.cell import index_by_id
from service.wire.faults import excerpt
from service.wire.limits import enforce
from service.wire.supply import check_relay

LEAST_SINR_DB = -100.0  # Below it a path is dead: no cap on a single block would help.
REPORT_FIELDS = ("downlink_sinr_db", "uplink_sinr_db", "downlink_cqi")
SUBBANDS, WIDEBAND_SINR, WIDEBAND_CQI = map(int, Report)  # NumPy is slow to read an enum.
NO_DRX = (0,) * 5


def to_users(request: wire.GrantsRequest, owners: Sequence[int]) -> tuple[Any, Any]:
    """Their records, and their links'. `owners` are the services' users."""
    count, carrier = len(request.users), request.carrier
    budgets_s, has_best_effort, priorities = [math.inf] * count, [False] * count, [0] * count
    for service, user in zip(request.services, owners, strict=True):
        if service.max_delay_s is None:
            has_best_effort[user] = True
        elif service.max_delay_s < budgets_s[user]:
            budgets_s[user] = service.max_delay_s
        if not 0 < priorities[user] <= service.priority:
            priorities[user] = service.priority
    slice_of = index_by_id(request.slices or (), "slices")
    rows, margins_db, busy = [], list[float](), list[int]()
    for index, own in enumerate(request.users):
        if own.slice is not None and own.slice not in slice_of:
            message = f"{excerpt(own.slice)} is not the id of a slice in slices"
            raise InvalidRequestError.at(f"users[{index}].slice", message)
        even_w = (own.max_power_w or request.radio.user_max_power_w) / carrier.resource_blocks
        rows.append(
            (
                own.doppler_hz,
                own.report_age_s,
                budgets_s[index],
                has_best_effort[index],
                priorities[index] or DEFAULT_PRIORITY,
                (own.uplink_block_power_w or 0.0) / even_w,
                own.scheduling_request,
                NONE if own.slice is None else slice_of[own.slice],
                *(_drx(own.drx, carrier, index) if own.drx else NO_DRX),
                False,
            )
        )
        margins_db += own.downlink_margin_db, own.uplink_margin_db
        busy += own.downlink_busy_processes, own.uplink_busy_processes
    links: Any = np.zeros(2 * count, LINK)
    links["margin"] = 10 ** (np.array(margins_db) / 10)
    if carrier.control:
        links["processes"] = carrier.control.harq_processes - np.array(busy)
    return np.array(rows, USER), links


def to_slices(slices: Sequence[wire.Slice]) -> Any:
    records: Any = np.zeros(len(slices), SLICE)
    total = 0.0
    for index, own in enumerate(slices):
        path, total = f"slices[{index}].min_share", total + own.min_share
        if own.min_share > own.max_share:
            message = f"is {own.min_share:g}, above the {own.max_share:g} of max_share"
            raise InvalidRequestError.at(path, message)
        if total > 1 + 1e-9:
            raise InvalidRequestError.at(path, f"brings the minimum shares to {total:g}, above 1")
    if slices:
        records["min_share"] = [own.min_share for own in slices]
        records["max_share"] = [own.max_share for own in slices]
    return records


def to_paths(request: wire.GrantsRequest, tables: Tables, limits: Limits) -> tuple[Any, Floats]:
    """Every path that carries a link, user by user, and its SINR on each subband."""
    carrier, users = request.carrier, request.users
    subbands = -(-carrier.resource_blocks // (carrier.subband_blocks or carrier.resource_blocks))
    count = 2 * subbands * sum(len(user.paths) for user in users)
    enforce(limits, "max_gains", count, "users", "SINRs (paths x directions x subbands)")
    rows, values_db, cqi_sinrs_db = list[int](), list[float](), tables.cqi_sinr_db
    relays, link = request.relays, 0
    for user in users:
        ways = set()
        for path in user.paths:
            relay, cqis, downlink_db = path.relay, path.downlink_cqi, path.downlink_sinr_db
            relay = DIRECT if relay is None else relay
            if relay in ways or relay >= relays or (cqis and downlink_db):
                _refuse_paths(user.paths, link // 2, relays)
            ways.add(relay)
            if cqis:
                downlink_db = [*map(cqi_sinrs_db[path.downlink_layers - 1].__getitem__, cqis)]
            for own, report_db, report, rank in (
                (link, downlink_db, WIDEBAND_CQI if cqis else WIDEBAND_SINR, path.downlink_layers),
                (link + 1, path.uplink_sinr_db, WIDEBAND_SINR, path.uplink_layers),
            ):
                if not report_db:
                    continue
                if len(report_db) == 1:
                    values_db += report_db * subbands
                    rows += own, relay, report, rank
                elif len(report_db) == subbands:
                    values_db += report_db
                    rows += own, relay, SUBBANDS, rank
                else:
                    _refuse_paths(user.paths, link // 2, relays)
                    field = REPORT_FIELDS[2 if report == WIDEBAND_CQI else own % 2]
                    raise InvalidRequestError.at(
                        f"users[{link // 2}].paths[{user.paths.index(path)}].{field}",
                        _misfit(len(report_db), carrier, subbands),
                    )
        link += 2
    paths: Any = np.zeros(len(rows) // 4, PATH)
    columns = np.array(rows, np.int64).reshape(-1, 4).T
    paths["link"], paths["relay"], paths["report"], paths["rank"] = columns
    sinr_db = np.array(values_db, np.float64).reshape(-1, subbands)
    return paths, 10 ** (sinr_db / 10) * (sinr_db > LEAST_SINR_DB)


def _drx(drx: wire.Drx, carrier: wire.Carrier, user: int) -> tuple[int, ...]:
    require_clock(carrier, f"users[{user}].drx")
    if drx.on_slots > drx.cycle_slots:
        message = f"is {drx.on_slots}, more than the {drx.cycle_slots} of cycle_slots"
        raise InvalidRequestError.at(f"users[{user}].drx.on_slots", message)
    phase = ((carrier.first_slot or 0) - drx.offset_slot) % drx.cycle_slots
    return drx.cycle_slots, phase, drx.on_slots, drx.inactivity_slots, drx.active_slots


def _refuse_paths(paths: Sequence[wire.UserPath], user: int, relays: int) -> None:
    """For the first that is at fault, if any is."""
    place_of: dict[int | None, int] = {}
    for place, path in enumerate(paths):
        if path.relay is not None and path.relay >= relays:
            check_relay(path.relay, relays, f"users[{user}].paths[{place}].relay")
        if place_of.setdefault(path.relay, place) != place:
            way = "the direct link" if path.relay is None else f"relay {path.relay}"
            message = f"repeats {way} from paths[{place_of[path.relay]}]; give each path once"
            raise InvalidRequestError.at(f"users[{user}].paths[{place}]", message)
        if path.downlink_cqi and path.downlink_sinr_db:
            message = "stands in place of downlink_sinr_db; give only one of them"
            raise InvalidRequestError.at(f"users[{user}].paths[{place}].downlink_cqi", message)


def _misfit(values: int, carrier: wire.Carrier, subbands: int) -> str:
    if subbands == 1:
        return (
            f"has {values} values, but the carrier has no subbands; "
            "give one wideband value, or set carrier.subband_blocks"
        )
    return (
        f"has {values} values, but {carrier.resource_blocks} blocks in subbands of "
        f"{carrier.subband_blocks} make {subbands}; give that many, or one wideband value"
    )
