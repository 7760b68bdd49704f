"""What a /grants request carries over from earlier frames: lost blocks, and bookings."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from schemas.carrier import LONGEST_OFFSET_SLOTS
from schemas.grants import Booking, GrantsRequest, Retransmission
from service.errors import InvalidRequestError
from service.model.nr_tables import MCS_TABLES
from service.model.problem import DIRECTIONS
from service.scheduling.standard.carrier import SLOT_KINDS
from service.scheduling.standard.cell import BOOKING, DIRECT, FULL_SLOT, NONE, REPEAT
from service.scheduling.standard.formats import Tables
from service.settings import Limits
from service.wire.carrier import require_clock
from service.wire.cell import index_by_id
from service.wire.faults import excerpt
from service.wire.limits import enforce
from service.wire.supply import check_relay
from service.wire.users import UserIndex

HARQ_PROCESSES = 32  # The most that NR gives one link.


def to_repeats(
    request: GrantsRequest, tables: Tables, index: UserIndex, users: Any, links: Any, limits: Limits
) -> Any:
    """Each holds one of its link's processes."""
    repeats, table = request.retransmissions or (), request.carrier.mcs_table
    if not repeats:
        return np.zeros(0, REPEAT)
    what = f"users' worth of retransmissions, at {HARQ_PROCESSES} in each direction"
    count = -(-len(repeats) // (2 * HARQ_PROCESSES))
    enforce(limits, "max_grants_users", count, "retransmissions", what)
    index_by_id(repeats, "retransmissions")
    rows, priorities, widest = [], users["priority"].tolist(), _widest_grant(request)
    processes, most_layers = links["processes"], links["repeat_layers"]
    for place, (repeat, user) in enumerate(
        zip(repeats, index.owners(repeats, "retransmissions"), strict=True)
    ):
        if repeat.mcs >= len(MCS_TABLES[table]):
            raise InvalidRequestError.at(
                f"retransmissions[{place}].mcs",
                f"{excerpt(repeat.mcs)} is out of range; "
                f"table {table} has 0 to {len(MCS_TABLES[table]) - 1}, so give the first try's MCS",
            )
        link = 2 * user + DIRECTIONS.index(repeat.direction)
        processes[link] -= 1
        most_layers[link] = max(most_layers[link], repeat.layers)
        blocks = _widths(request, tables, repeat, widest[link % 2])
        form = repeat.mcs, repeat.layers, repeat.block_bits, blocks
        rows.append((link, repeat.priority or priorities[user], *form, False))
    return np.array(rows, REPEAT)


def bookings_ahead(request: GrantsRequest) -> list[Booking]:
    """Those that have not passed."""
    carrier, ahead = request.carrier, []
    for place, booking in enumerate(request.booked or ()):
        require_clock(carrier, "booked", with_pattern=False)
        if (slot := booking.slot - (carrier.first_slot or 0)) < 0:
            continue
        path = f"booked[{place}]"
        if slot >= len(carrier.slots) + LONGEST_OFFSET_SLOTS:
            raise InvalidRequestError.at(
                f"{path}.slot",
                f"lies {slot} slots after carrier.first_slot, further than any frame books; "
                "first_slot only grows, so after a restart leave booked out",
            )
        if carrier.pattern and carrier.pattern[booking.slot % len(carrier.pattern)] not in "UF":
            raise InvalidRequestError.at(f"{path}.slot", "has no uplink in carrier.pattern")
        if booking.kind == "uplink":
            _check_blocks(booking, carrier.resource_blocks, path)
        if booking.relay is not None:
            check_relay(booking.relay, request.relays, f"{path}.relay")
        ahead.append(booking)
    return ahead


def to_bookings(ahead: Sequence[Booking], first_slot: int, users: UserIndex, modes: Any) -> Any:
    rows, shares = [], modes["share"].tolist() if ahead else []
    for booking in ahead:
        share = (booking.antenna_share or 1.0) * (1 - 1e-6)
        is_grant = booking.kind == "uplink"
        place = (booking.first_block, booking.blocks, booking.power_w) if is_grant else (0, 0, 0.0)
        rows.append(
            (
                booking.slot - first_slot,
                users.get(booking.user, NONE),
                DIRECT if booking.relay is None else booking.relay,
                *place,
                sum(own >= share for own in shares) - 1,
            )
        )
    return np.array(rows, BOOKING)


def _check_blocks(booking: Booking, carrier_blocks: int, path: str) -> None:
    for name in ("first_block", "blocks", "power_w"):
        if getattr(booking, name) is None:
            raise InvalidRequestError.at(f"{path}.{name}", "is required with the kind 'uplink'")
    if (booking.first_block or 0) + (booking.blocks or 0) > carrier_blocks:
        message = f"runs past the carrier's {carrier_blocks} blocks"
        raise InvalidRequestError.at(f"{path}.blocks", message)


def _widest_grant(request: GrantsRequest) -> tuple[int, int]:
    """By direction."""
    carrier = request.carrier
    edges = [-1, *sorted(set(carrier.reserved_blocks or ())), carrier.resource_blocks]
    run = max(stop - start - 1 for start, stop in itertools.pairwise(edges))
    return carrier.resource_blocks + 2 - len(edges) if carrier.allocation == "groups" else run, run


def _widths(
    request: GrantsRequest, tables: Tables, repeat: Retransmission, widest: int
) -> tuple[int, ...]:
    """By kind of slot, and 0 where it cannot go. With control it may change its width, to keep its
    code rate in a slot of another length."""
    carrier, widths = request.carrier, []
    kinds = SLOT_KINDS[DIRECTIONS.index(repeat.direction)]
    for kind, sizes in enumerate(tables.block_bits[:, repeat.layers - 1, repeat.mcs]):
        blocks = repeat.blocks
        if carrier.control and blocks <= widest and sizes[blocks] != repeat.block_bits:
            blocks = int(sizes.searchsorted(repeat.block_bits))
        is_there = kind == FULL_SLOT or ("S" in kinds and "S" in (carrier.pattern or "S"))
        widths.append(
            blocks * (is_there and blocks <= widest and sizes[blocks] >= repeat.block_bits)
        )
    return tuple(widths)
