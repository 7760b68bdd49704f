"""The standard cell's frames as requests for /grants, and its answers, checked."""

import itertools
from typing import Any

import numpy as np

from service.client import Document
from service.lab.emulator.decisions import require
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.standard.air import CellReport, SlotDecision
from service.lab.emulator.standard.cell import SlotGrant, StandardCell
from service.lab.emulator.wire_scheduler import WireScheduler, stated_bler
from service.model.problem import DIRECTIONS

DENSITY_ROUNDING = 1e-6
SHANNON_FIELDS = ("snr_gap_db", "max_bits_per_symbol")


def grants_radio(experiment: Experiment) -> Document:
    return {
        name: v for name, v in experiment.request["radio"].items() if name not in SHANNON_FIELDS
    }


class SlotBySlot(WireScheduler):
    @property
    def _cell(self) -> StandardCell:
        assert self._experiment.standard is not None
        return self._experiment.standard

    def _describe_cell(self, report: CellReport) -> Document:
        experiment = self._experiment
        repeats = [
            {
                "id": block.id,
                "user": experiment.user_ids[block.first_try.flow // 2],
                "direction": DIRECTIONS[block.first_try.flow % 2],
                "mcs": block.first_try.mcs,
                "blocks": block.first_try.blocks,
                "block_bits": block.first_try.block_bits,
                "tries": block.tries,
            }
            for block in report.repeats.values()
        ]
        return {
            "carrier": self._cell.carrier.model_dump(exclude_none=True),
            "radio": grants_radio(experiment),
            "relays": experiment.relay_count,
            "users": [self._user(user, report) for user in range(len(experiment.user_ids))],
            "retransmissions": repeats,
        }

    def _user(self, user: int, report: CellReport) -> Document:
        experiment = self._experiment
        paths = [
            ({"relay": path} if path < experiment.relay_count else {})
            | {
                "downlink_cqi": [int(report.cqi[user, path])],
                "uplink_sinr_db": [float(report.uplink_sinr_db[user, path])],
            }
            for path in np.flatnonzero(self._cell.is_known[user]).tolist()
        ]
        return {
            "id": experiment.user_ids[user],
            "paths": paths,
            "doppler_hz": float(experiment.stated_doppler_hz[user]),
            "report_age_s": self._cell.report_age_s,
            "downlink_margin_db": float(report.margin_db[2 * user]),
            "uplink_margin_db": float(report.margin_db[2 * user + 1]),
        }

    def _read(self, answer: Document, report: CellReport, **common: Any) -> SlotDecision:
        grants = sorted(
            map(self._grant, answer.get("grants", ())), key=lambda g: (g.slot, g.first_block)
        )
        for _, together in itertools.groupby(grants, lambda grant: grant.slot):
            self._check_slot(list(together))
        room_bits, repeats = np.zeros(len(report.margin_db)), dict(report.repeats)
        for grant in grants:
            if grant.repeat:
                block = repeats.pop(grant.repeat, None)
                is_same = block and _format(block.first_try) == _format(grant)
                require(is_same, "bad_grant", f"{grant.repeat} is no such block to repeat")
                continue
            sizes = self._cell.formats[self._cell.carrier.slots[grant.slot]].block_bits
            message = f"mcs is {grant.mcs}, but must be 0 to {len(sizes) - 1}"
            require(0 <= grant.mcs < len(sizes), "bad_grant", message)
            right = int(sizes[grant.mcs, grant.blocks])
            require(
                0 < grant.block_bits == right,
                "bad_grant",
                f"MCS {grant.mcs} on {grant.blocks} blocks does not hold {grant.block_bits} bits"
                + (f", but {right}" if right else ": its code rate would be above 0.95"),
            )
            room_bits[grant.flow] += grant.block_bits
        self._check_room(common["taken_bits"], room_bits)
        return SlotDecision(grants=grants, **common)

    def _grant(self, given: Document) -> SlotGrant:
        carrier, relays, relay = (
            self._cell.carrier,
            self._experiment.relay_count,
            given.get("relay"),
        )
        grant = SlotGrant(
            int(given["slot"]),
            self._flow(given),
            relays if relay is None else int(relay),
            int(given["first_block"]),
            int(given["blocks"]),
            int(given["mcs"]),
            int(given["block_bits"]),
            float(given["power_w"]),
            stated_bler(given),
            given.get("retransmission"),
        )
        require(
            0 <= grant.slot < len(carrier.slots)
            and 0 <= grant.first_block < grant.first_block + grant.blocks <= carrier.resource_blocks
            and (relay is None or 0 <= grant.path < relays)
            and 0 < grant.power_w < np.inf
            and not given.get("groups"),
            "out_of_range",
            f"a grant needs a slot below {len(carrier.slots)}, contiguous blocks below "
            f"{carrier.resource_blocks}, no relay or one below {relays}, and some power",
        )
        is_in_its_slot = self._cell.slot_direction[grant.slot] == grant.flow % 2
        require(is_in_its_slot, "bad_grant", f"slot {grant.slot} is of the other direction")
        even_w = self._experiment.problem.max_power_w[0] * grant.blocks / carrier.resource_blocks
        least_w = even_w * 10 ** (-carrier.power_range_db / 10) * (1 - DENSITY_ROUNDING)
        is_in_range = grant.flow % 2 or least_w <= grant.power_w <= even_w * (1 + DENSITY_ROUNDING)
        require(
            is_in_range,
            "power_cap",
            f"a downlink grant of {grant.blocks} blocks has {grant.power_w:.7g} W, but must have "
            f"{least_w:.5g} to {even_w:.5g} W",
        )
        return grant

    def _check_slot(self, grants: list[SlotGrant]) -> None:
        slot, most = grants[0].slot, self._cell.carrier.max_grants_per_slot
        require(
            len(grants) == len({grant.flow for grant in grants}) <= most,
            "bad_grant",
            f"slot {slot} has over {most} grants, or two for one user",
        )
        is_apart = all(
            a.first_block + a.blocks <= b.first_block for a, b in itertools.pairwise(grants)
        )
        require(is_apart, "overlap", f"grants share blocks in slot {slot}")


def _format(grant: SlotGrant) -> tuple[int, ...]:
    return grant.flow, grant.mcs, grant.blocks, grant.block_bits
