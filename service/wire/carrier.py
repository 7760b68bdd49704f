"""The carrier of a /grants request, and its users' reports."""

import functools
from collections.abc import Sequence

import numpy as np

from schemas import grants as wire
from service.errors import InvalidRequestError
from service.scheduling.standard.cell import DIRECT, Carrier, Coding, Paths, Report
from service.scheduling.standard.formats import cqi_sinrs
from service.settings import Limits
from service.wire.faults import excerpt
from service.wire.limits import enforce
from service.wire.numerology import check_spacing
from service.wire.supply import check_relay

LEAST_SINR_DB = -100.0  # Below it a path is dead: no cap on a single block would help.
REPORT_FIELDS = ("downlink_sinr_db", "uplink_sinr_db", "downlink_cqi")


def to_carrier(carrier: wire.Carrier, limits: Limits) -> Carrier:
    check_spacing(carrier.subcarrier_spacing_hz, "carrier.subcarrier_spacing_hz")
    enforce(limits, "max_slots", len(carrier.slots), "carrier.slots", "slots")
    blocks, reserved = carrier.resource_blocks, carrier.reserved_blocks or []
    if reserved and (highest := max(reserved)) >= blocks:
        raise InvalidRequestError.at(
            f"carrier.reserved_blocks[{reserved.index(highest)}]",
            f"{excerpt(highest)} is out of range; the blocks are 0 to {blocks - 1}",
        )
    if (carrier.subband_blocks or 0) > blocks:
        message = f"is {carrier.subband_blocks}, more than the carrier's {blocks} blocks"
        raise InvalidRequestError.at("carrier.subband_blocks", message)
    elements = carrier.data_elements_per_block, carrier.special_data_elements_per_block
    spacing_hz = carrier.subcarrier_spacing_hz
    return Carrier(
        Coding(blocks, spacing_hz, carrier.mcs_table, carrier.target_bler, elements),
        carrier.slots,
        carrier.max_grants_per_slot,
        carrier.allocation == "groups",
        10 ** (-carrier.power_range_db / 10),
        carrier.subband_blocks or blocks,
        frozenset(reserved),
    )


def to_paths(
    users: Sequence[wire.CellUser], carrier: Carrier, relays: int, limits: Limits
) -> Paths:
    subbands = -(-carrier.coding.blocks // carrier.subband_blocks)
    count = 2 * subbands * sum(len(user.paths) for user in users)
    enforce(limits, "max_gains", count, "users", "SINRs (paths x directions x subbands)")
    rows: list[int] = []
    values_db: list[float] = []
    margins_db: list[float] = []
    cqi_db = _cqi_db(carrier.coding)
    for index, user in enumerate(users):
        _check_paths(user.paths, index, relays)
        for place, path in enumerate(user.paths):
            relay, cqis = DIRECT if path.relay is None else path.relay, path.downlink_cqi
            downlink_db = [cqi_db[cqi] for cqi in cqis] if cqis else path.downlink_sinr_db
            for direction, report_db in enumerate((downlink_db, path.uplink_sinr_db)):
                if not report_db:
                    continue
                is_cqi = bool(cqis) and not direction
                if len(report_db) == 1:
                    report = Report.WIDEBAND_CQI if is_cqi else Report.WIDEBAND_SINR
                    values_db += report_db * subbands
                elif len(report_db) == subbands:
                    report = Report.SUBBANDS
                    values_db += report_db
                else:
                    field = f"users[{index}].paths[{place}].{REPORT_FIELDS[direction + 2 * is_cqi]}"
                    raise InvalidRequestError.at(field, _misfit(len(report_db), carrier, subbands))
                rows += 2 * index + direction, relay, report
                margins_db.append(user.uplink_margin_db if direction else user.downlink_margin_db)
    sinr_db = np.array(values_db).reshape(-1, subbands)
    sinr = 10 ** (sinr_db / 10) * (sinr_db > LEAST_SINR_DB)
    links, through, reports = np.array(rows, np.int32).reshape(-1, 3).T.copy()
    return Paths(links, through, reports, sinr, 10 ** (np.array(margins_db) / 10))


@functools.lru_cache(maxsize=16)
def _cqi_db(coding: Coding) -> list[float]:
    return [LEAST_SINR_DB, *(10 * np.log10(cqi_sinrs(coding)[1:])).tolist()]


def _check_paths(paths: Sequence[wire.UserPath], user: int, relays: int) -> None:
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


def _misfit(values: int, carrier: Carrier, subbands: int) -> str:
    if subbands == 1:
        return (
            f"has {values} values, but the carrier has no subbands; "
            "give one wideband value, or set carrier.subband_blocks"
        )
    return (
        f"has {values} values, but {carrier.coding.blocks} blocks in subbands of "
        f"{carrier.subband_blocks} make {subbands}; give that many, or one wideband value"
    )
