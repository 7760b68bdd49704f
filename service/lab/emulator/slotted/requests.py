"""The slotted cell's state as a request for /grants, and its answers as arrays."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from service.client import Document
from service.lab.emulator.decisions import Decision, Report, require
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.slotted import records as r
from service.lab.emulator.standard.slot_by_slot import grants_radio
from service.lab.emulator.wire_scheduler import Answering, WireScheduler, stated_bler
from service.model.problem import DIRECTIONS

SHARE_ROUNDING = 1e-6
MOST_GROUPS = 19


@dataclass(frozen=True, kw_only=True)
class FramePlan(Decision):
    grants: r.Records  # In the order of their DCIs.
    modes: list[tuple[int, int, int]]  # A running slot, its direction and its antennas' mode.
    booked: list[Document] | None


class SlottedRequests(WireScheduler):
    def __init__(
        self, experiment: Experiment, answer: Answering, cell: r.Cell, state: r.State
    ) -> None:
        super().__init__(experiment, answer)
        assert experiment.slotted is not None
        self._cell, self._state, self._radio = cell, state, grants_radio(experiment)
        self._carrier = experiment.slotted.carrier.model_dump(exclude_none=True)
        self._drx = experiment.slotted.drx and experiment.slotted.drx.model_dump()
        self._doppler_hz = experiment.stated_doppler_hz.tolist()
        self._shares: list[float] = cell.modes["share"].tolist()
        self._repeats: dict[str, tuple[int, int]] = {}

    def _describe_cell(self, report: Report) -> Document:
        start, pattern = report.frame * self._cell.frame_slots, self._carrier["pattern"]
        slots = "".join(
            pattern[n % len(pattern)] for n in range(start, start + self._cell.frame_slots)
        )
        request = {
            "carrier": self._carrier | {"first_slot": start, "slots": slots},
            "radio": self._radio,
            "relays": 0,
            "users": self._users(start),
            "retransmissions": self._lost_blocks(),
        }
        return request | ({"booked": self.bookings(start)} if self._cell.has_control else {})

    def _users(self, start: int) -> list[Document]:
        flows = self._state.flows
        names = (
            "cqi",
            "layers",
            "sinr",
            "margin_db",
            "measured_slot",
            "request_slot",
            "active_until",
        )
        cqi, layers, sinr, margin_db, measured, request, active = (flows[n].tolist() for n in names)
        busy = (flows["in_use"] - (self._state.processes["state"] == r.LOST).sum(axis=1)).tolist()
        users = []
        for index, name in enumerate(self._experiment.user_ids):
            down, up = 2 * index, 2 * index + 1
            path = {
                "downlink_cqi": [cqi[down]],
                "uplink_sinr_db": [round(10 * math.log10(sinr[up] / layers[up]))],
                "downlink_layers": layers[down],
                "uplink_layers": layers[up],
            }
            user: Document = {
                "id": name,
                "paths": [path],
                "doppler_hz": self._doppler_hz[index],
                "report_age_s": (start - measured[down]) * self._cell.slot_s,
                "downlink_margin_db": margin_db[down],
                "uplink_margin_db": margin_db[up],
            }
            for field, value in (
                ("downlink_busy_processes", busy[down]),
                ("uplink_busy_processes", busy[up]),
                ("scheduling_request", request[down] != r.NONE),
                (
                    "drx",
                    self._drx and self._drx | {"active_slots": max(active[down] + 1 - start, 0)},
                ),
            ):
                if value:
                    user[field] = value
            users.append(user)
        return users

    def _lost_blocks(self) -> list[Document]:
        processes, repeats, self._repeats = self._state.processes, [], {}
        for flow, index in np.argwhere(processes["state"] == r.LOST).tolist():
            process, grant = processes[flow, index], self._state.grants[flow, index]
            name = f"harq{flow}-{process['first_slot']}"
            self._repeats[name] = flow, index
            repeats.append(
                {
                    "id": name,
                    "user": self._experiment.user_ids[flow // 2],
                    "direction": DIRECTIONS[flow % 2],
                    "mcs": int(grant["mcs"]),
                    "blocks": int(process["first_blocks"]),
                    "block_bits": int(grant["bits"]),
                    "tries": int(process["tries"]),
                    "layers": int(grant["layers"]),
                }
            )
        return repeats

    def bookings(self, start: int) -> list[Document]:
        """What the grants so far have promised from this slot on."""
        state, found = self._state, dict[tuple[int, int], Document]()
        is_open = (state.processes["state"] == r.BOOKED) | (state.processes["state"] == r.AWAITED)
        names = "feedback_slot", "flow", "first_block", "blocks", "power_w"
        ahead = state.grants[is_open & (state.grants["feedback_slot"] >= start)]
        for slot, flow, *taken in zip(*(ahead[name].tolist() for name in names), strict=True):
            mode = state.slots["promised_mode"][slot - slot % self._cell.hold_slots]
            found[slot, flow] = {
                "slot": slot,
                "kind": "uplink" if flow % 2 else "feedback",
                "user": self._experiment.user_ids[flow // 2],
                "antenna_share": self._shares[mode],
            } | (dict(zip(names[2:], taken, strict=True)) if flow % 2 else {})
        return [found[key] for key in sorted(found)]

    def _read(self, answer: Document, report: Report, **common: Any) -> FramePlan:
        start = report.frame * self._cell.frame_slots
        rows = [self._grant(given, report.frame) for given in answer.get("grants") or ()]
        grants = np.array(rows, r.GRANT)
        grants = grants[np.lexsort((grants["slot"], grants["control_slot"]))]
        is_new = grants["process"] == r.NONE
        payload_bits = np.maximum(grants["bits"] - self._cell.header_bits, 0) * is_new
        room_bits = np.bincount(grants["flow"], payload_bits, len(report.margin_db))
        self._check_room(common["taken_bits"], room_bits.astype(float))
        modes = [self._mode(given, start) for given in answer.get("slots") or ()]
        return FramePlan(grants=grants, modes=modes, booked=answer.get("booked"), **common)

    def _mode(self, given: Document, start: int) -> tuple[int, int, int]:
        slot, share = int(given["slot"]), given["antenna_share"]
        last = self._cell.frame_slots - 1 + max(self._cell.k1[1], self._cell.k2[1])
        require(0 <= slot <= last, "slot", f"slots lists slot {slot}, outside 0 to {last}")
        modes = [i for i, own in enumerate(self._shares) if abs(own - share) < SHARE_ROUNDING]
        require(
            modes, "antenna_share", f"slot {slot} has {share}, but the shares are {self._shares}"
        )
        return start + slot, DIRECTIONS.index(given["direction"]), modes[0]

    def _grant(self, given: Document, frame: int) -> tuple[float, ...]:
        """In the order of `GRANT`'s fields."""
        start, flow, has_control = (
            frame * self._cell.frame_slots,
            self._flow(given),
            self._cell.has_control,
        )
        slot, process, groups = start + int(given["slot"]), r.NONE, given.get("groups") or ()
        require(given.get("relay") is None, "out_of_range", "this cell has no repeaters")
        require(all(0 <= g < MOST_GROUPS for g in groups), "groups", "a group is off the carrier")
        if (name := given.get("retransmission")) is not None:
            own_flow, process = self._repeats.get(name, (r.NONE, r.NONE))
            require(
                own_flow == flow, "repeat", f"{name} is no lost block of that user and direction"
            )
        bler, reserved_mcs = stated_bler(given), given.get("reserved_mcs")
        return (
            slot,
            flow,
            given["first_block"],
            given["blocks"],
            sum(1 << int(group) for group in set(groups)),
            given["mcs"],
            given.get("layers", 1),
            given["block_bits"],
            process,
            r.NONE if reserved_mcs is None else reserved_mcs,
            start + given["control_slot"] if has_control else slot,
            given["aggregation_level"] if has_control else 0,
            start + given["feedback_slot"] if has_control and flow % 2 == 0 else slot,
            frame,
            given["power_w"],
            r.NONE if bler is None else bler,
        )
