"""A frame's grants and sleeps to the JSON values of the answer of /grants."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from schemas.grants import GrantsRequest
from service.model.evaluation import Finding
from service.model.nr_tables import MCS_TABLES
from service.model.problem import DIRECTIONS
from service.scheduling.standard.cell import DIRECT, NONE
from service.scheduling.standard.frame import Frame, Schedule
from service.scheduling.standard.grid import GRANT
from service.wire.answers import Document
from service.wire.faults import excerpt
from service.wire.queues import Waiting, to_queues_answer
from service.wire.supply import no_sleep_fits, to_supply_answer
from service.wire.users import UserIndex

# TS 38.214, 5.1.3.1: by table, the index that signals QPSK alone. Each further modulation follows.
FIRST_RESERVED_MCS = {1: 29, 2: 28}
COLUMNS = ["slot", "link", "relay", "repeat", "control_slot", "aggregation_level", "feedback_slot"]
COLUMNS += ["first_block", "blocks", "groups", "mcs", "layers", "block_bits", "bler", "power_w"]
STATED = np.dtype(GRANT[COLUMNS])


def to_grants_answer(
    request: GrantsRequest,
    frame: Frame,
    waiting: Waiting,
    users: UserIndex,
    schedule: Schedule,
    warnings: list[Finding],
) -> Document:
    carrier, nodes, shares = request.carrier, np.asarray(frame.nodes), _column(frame.modes, "share")
    modes = schedule.working_modes.ravel().tolist()
    answer: Document = {
        "grants": list(_grants(request, schedule, users)),
        **to_queues_answer(request.services, waiting.places, schedule.taken_bits, schedule.causes),
        "slots": [
            {"slot": at // 2, "direction": DIRECTIONS[at % 2], "antenna_share": shares[mode]}
            for at, mode in enumerate(modes)
            if mode != NONE
        ],
    }
    if request.supply is not None:
        sleeps = np.asarray(schedule.sleeps).tolist()
        answer |= to_supply_answer(sleeps, nodes["energy_j"], users)
        slot_s = 15 / carrier.subcarrier_spacing_hz
        warnings += no_sleep_fits(request.supply, schedule.latest_waking * slot_s)
        warnings += _in_sleeps(request, frame)
    if carrier.control or request.booked:
        answer["booked"] = _booked(request, answer["grants"], [shares[m] for m in modes[1::2]])
    if any(signal.relays for signal in carrier.signals or ()):
        forwards = nodes["forwards_signals"][1 + len(users.ids) :]
        answer["forwarding_relays"] = forwards.nonzero()[0].tolist()
    warnings += _left_repeats(request, frame)
    return answer


def _column(records: object, name: str) -> list[Any]:
    return list(np.asarray(records)[name].tolist())


def _grants(request: GrantsRequest, schedule: Schedule, users: UserIndex) -> Iterator[Document]:
    carrier, repeats, ids = request.carrier, request.retransmissions or (), users.ids
    has_control = carrier.control is not None
    for row in np.asarray(schedule.grants).view(STATED).tolist():
        slot, link, relay, repeat, control_slot, level, feedback_slot = row[:7]
        first_block, blocks, groups, mcs, layers, bits, bler, power_w = row[7:]
        grant: Document = {
            "slot": slot,
            "user": ids[link // 2],
            "direction": DIRECTIONS[link % 2],
            "first_block": first_block,
            "blocks": blocks,
            "mcs": mcs,
            "layers": layers,
            "block_bits": int(bits),
            "bler": bler,
            "power_w": power_w,
        }
        if relay != DIRECT:
            grant["relay"] = relay
        if groups:
            grant["groups"] = [group for group in range(groups.bit_length()) if groups >> group & 1]
        if repeat != NONE:
            lost, table = repeats[repeat], carrier.mcs_table
            grant["retransmission"], grant["block_bits"] = lost.id, lost.block_bits
            if lost.block_bits != bits:
                order = MCS_TABLES[table][mcs].modulation_order
                grant["reserved_mcs"] = FIRST_RESERVED_MCS[table] + order // 2 - 1
        if has_control:
            grant["control_slot"], grant["aggregation_level"] = control_slot, level
            if link % 2 == 0:
                grant["feedback_slot"] = feedback_slot
        yield grant


def _booked(request: GrantsRequest, grants: list[Document], shares: list[float]) -> list[Document]:
    """`shares` is by slot."""
    first_slot, slots = request.carrier.first_slot or 0, len(request.carrier.slots)
    earlier = (b for b in request.booked or () if b.slot >= first_slot + slots)
    booked = [{name: v for name, v in vars(b).items() if v is not None} for b in earlier]
    for grant in grants:
        kind = "feedback" if "feedback_slot" in grant else "uplink"
        if (slot := grant["slot" if kind == "uplink" else "feedback_slot"]) >= slots:
            names = ["user", "relay"] + ["first_block", "blocks", "power_w"] * (kind == "uplink")
            own = {name: grant[name] for name in names if name in grant}
            booked.append({"slot": first_slot + slot, "kind": kind} | own)
    once = {(b["slot"], b["kind"], b["user"], b.get("relay", DIRECT)): b for b in booked}
    return [once[key] | {"antenna_share": shares[key[0] - first_slot]} for key in sorted(once)]


def _in_sleeps(request: GrantsRequest, frame: Frame) -> Iterator[Finding]:
    if not (len(frame.signals) or len(frame.bookings)) or not request.asleep:
        return
    awake, slots = _column(frame.nodes, "first_slot"), len(request.carrier.slots)
    first_relay, forwards = 1 + len(request.users), _column(frame.nodes, "forwards_signals")
    forwarding = max((s for s, f in zip(awake, forwards, strict=True) if f), default=0)
    for _, slot, *_, is_forwarded in np.asarray(frame.signals).tolist():
        if slot < min(max(awake[0], forwarding * is_forwarded), slots):
            message = f"a signal in slot {slot} falls in a running sleep, and is lost there"
            yield Finding("signal_in_sleep", message)
            break
    for slot, user, relay, *_ in np.asarray(frame.bookings).tolist():
        if slot < max(awake[0], awake[1 + user], awake[first_relay + relay] * (relay != DIRECT)):
            message = f"a booking in slot {slot} falls in a running sleep, and is lost"
            yield Finding("booking_in_sleep", message)
            break


def _left_repeats(request: GrantsRequest, frame: Frame) -> Iterator[Finding]:
    if not request.retransmissions:
        return
    impossible, left = list[str](), list[str]()
    states = _column(frame.repeats, "is_placed"), _column(frame.repeats, "blocks")
    for repeat, is_placed, blocks in zip(request.retransmissions, *states, strict=True):
        if not is_placed:
            (left if any(blocks) else impossible).append(repeat.id)
    if impossible:
        message = (
            f"{len(impossible)} can never go, first {excerpt(impossible[0])}: the carrier has no "
            "such width, or its MCS does not hold block_bits on it; give them up"
        )
        yield Finding("retransmission_impossible", message)
    if left:
        message = (
            f"{len(left)} found no slot with room and a path that is awake and in reach, first "
            f"{excerpt(left[0])}; list them again with the next frame"
        )
        yield Finding("retransmission_not_placed", message)
