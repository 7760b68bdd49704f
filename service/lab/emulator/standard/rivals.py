"""The standard cell's rivals. They fill the slots in turn, each user by its best path."""

import bisect
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from service.lab.emulator.experiment import Experiment
from service.lab.emulator.rival_rules import DtxCycle, FairShares, fill_by_priority
from service.lab.emulator.slotted.rival import FADING_MARGIN_DB
from service.lab.emulator.standard.air import CellReport, SlotDecision, slot_work
from service.lab.emulator.standard.cell import DIRECTION_OF_SLOT, SlotGrant
from service.lab.emulator.standard.reports import cqi_scale
from service.model.modem import Modem, grant_formats
from service.numerics.arrays import Floats

STEPS_PER_DB = 4


class Ladder(NamedTuple):
    """A flow's grants that carry more than any narrower one."""

    blocks: list[int]
    bits: list[int]
    mcs: list[int]


class SlotRival:
    """Proportional fair, or else the earliest deadline first. Repeats go before both.

    The downlink is `level_db` from the even density, and a user sends with all of its cap.
    Without `cycle_frames` nothing ever sleeps.
    """

    sends_on_arrival = has_ideal_sleep = False

    def __init__(
        self,
        experiment: Experiment,
        *,
        by_deadline: bool = False,
        level_db: float = 0.0,
        cycle_frames: int | None = None,
        relays: Sequence[int] | None = None,
    ) -> None:
        assert experiment.standard is not None
        self._experiment, self._cell, self._by_deadline = (
            experiment,
            experiment.standard,
            by_deadline,
        )
        relays = range(experiment.relay_count) if relays is None else relays
        self._cycle = cycle_frames and DtxCycle(experiment, cycle_frames, relays)
        self._shares, self._level_db = FairShares(experiment, weighs_delay=False), level_db
        paths = np.arange(experiment.relay_count + 1)
        self._is_usable = self._cell.is_known & np.isin(paths, [*relays, paths[-1]])
        blocks = self._cell.carrier.resource_blocks
        self._cqi_db = np.append(
            -np.inf, 10 * np.log10(cqi_scale(self._cell.modems["D"], blocks)[0])
        )
        self.density_w = float(experiment.problem.max_power_w[0] / blocks * 10 ** (level_db / 10))

    def decide(self, report: CellReport) -> SlotDecision:
        granted_bits, is_behind, grants = np.zeros(len(report.margin_db)), False, list[SlotGrant]()
        if not self._cycle or self._cycle.is_on(report.frame):
            grants, is_behind = self._fill_slots(report)
        for grant in grants:
            granted_bits[grant.flow] += 0 if grant.repeat else grant.block_bits
        self._shares.add_frame(report, granted_bits)
        work = slot_work(self._experiment, grants)
        return SlotDecision(
            grants=grants,
            taken_bits=fill_by_priority(self._experiment, report, granted_bits),
            sleeps=self._cycle.sleeps(report, work, is_behind=is_behind) if self._cycle else (),
        )

    def _fill_slots(self, report: CellReport) -> tuple[list[SlotGrant], bool]:
        """The grants, and whether they leave anything that could have been sent."""
        carrier, (path, sinr_db) = self._cell.carrier, self._best_paths(report)
        need_bits = np.where(sinr_db > -np.inf, self._shares.need_bits(report), 0).tolist()
        order, repeats, grants = self._order(report, sinr_db), dict(report.repeats), []
        for slot, letter in enumerate(carrier.slots):
            direction, free, placed = DIRECTION_OF_SLOT[letter], carrier.resource_blocks, set[int]()
            again = [
                (b.first_try.flow, b)
                for b in repeats.values()
                if carrier.slots[b.first_try.slot] == letter
            ]
            for flow, block in [
                *again,
                *((f, None) for f in order if f % 2 == direction and need_bits[f] > 0),
            ]:
                if flow in placed or (block and block.first_try.blocks > free):
                    continue
                if block:
                    blocks, mcs, bits = repeats.pop(block.id).first_try[4:7]
                else:
                    steps = round(STEPS_PER_DB * sinr_db[flow])
                    ladder = _ladder(
                        self._cell.modems[letter], carrier.resource_blocks, direction, steps
                    )
                    enough = bisect.bisect_left(ladder.bits, need_bits[flow])
                    if (rung := min(enough, bisect.bisect_right(ladder.blocks, free) - 1)) < 0:
                        continue
                    blocks, bits, mcs = (values[rung] for values in ladder)
                    need_bits[flow] -= bits
                cap_w = self._experiment.problem.max_power_w[1 + flow // 2]
                power_w, first = (
                    cap_w if direction else blocks * self.density_w,
                    carrier.resource_blocks - free,
                )
                repeat = block.id if block else None
                grants.append(
                    SlotGrant(
                        slot, flow, path[flow], first, blocks, mcs, bits, power_w, None, repeat
                    )
                )
                placed.add(flow)
                free -= blocks
                if not free or len(placed) == carrier.max_grants_per_slot:
                    break
        return grants, bool(repeats) or max(need_bits) > 0

    def _best_paths(self, report: CellReport) -> tuple[list[int], Floats]:
        """By flow: its path, and the SINR on which to plan, in dB at the even density."""
        sinr_db = np.stack(
            [self._cqi_db[report.cqi] + self._level_db, report.uplink_sinr_db], axis=1
        )
        sinr_db = np.where(self._is_usable[:, None], sinr_db, -np.inf).reshape(
            len(report.margin_db), -1
        )
        margin_db = report.margin_db + np.resize(FADING_MARGIN_DB, len(sinr_db))
        return sinr_db.argmax(axis=1).tolist(), sinr_db.max(axis=1) - margin_db

    def _order(self, report: CellReport, sinr_db: Floats) -> list[int]:
        if self._by_deadline:
            left_s, backlog = np.full(len(sinr_db), np.inf), report.backlog
            waits = backlog.waiting_bits > 0
            slack_s = self._experiment.max_delay_s - backlog.oldest_s
            np.minimum.at(left_s, self._experiment.flow[waits], slack_s[waits])
            return list(map(int, np.argsort(left_s)))
        metric = self._shares.weights(report) * np.log1p(10 ** (sinr_db / 10))
        return list(map(int, np.argsort(-metric)))


@functools.lru_cache(maxsize=4096)
def _ladder(modem: Modem, carrier_blocks: int, direction: int, sinr_steps: int) -> Ladder:
    """A user's cap goes on the blocks that it is given, so a narrow uplink has the higher SINR."""
    formats, blocks = grant_formats(modem, carrier_blocks), np.arange(1, carrier_blocks + 1)
    sinr = 10 ** (sinr_steps / STEPS_PER_DB / 10) * (carrier_blocks / blocks) ** direction
    is_sent = formats.snr[:, 1:] <= sinr
    is_sent[0, : 1 if direction else None] = True  # A stack never goes below this, nor gives up.
    bits = formats.block_bits[:, 1:] * is_sent
    most_bits = bits.max(axis=0)
    is_rung = most_bits > np.maximum.accumulate(np.append(0, most_bits[:-1]))
    return Ladder(
        *(
            values[is_rung].astype(int).tolist()
            for values in (blocks, most_bits, bits.argmax(axis=0))
        )
    )
