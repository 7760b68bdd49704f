"""What the standard cell's true channel makes of a frame's grants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.lab.emulator.decisions import Decision, Report, Sleep, Work
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.link_adaptation import OuterLoop
from service.lab.emulator.queues import PacketQueues
from service.lab.emulator.standard.cell import SlotGrant
from service.lab.emulator.standard.harq import Harq, TransportBlock
from service.lab.emulator.standard.reports import buffer_reports, channel_reports
from service.model.modem import grant_error_rates
from service.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class CellReport(Report):
    cqi: Ints  # (users, paths)
    uplink_sinr_db: Floats  # (users, paths)
    repeats: dict[str, TransportBlock]


@dataclass(frozen=True, kw_only=True)
class SlotDecision(Decision):
    grants: list[SlotGrant]  # By slot.


def slot_work(experiment: Experiment, grants: Sequence[SlotGrant]) -> Work:
    """A node that has any work in a slot has it for all of that slot."""
    caps_w, users = experiment.problem.max_power_w, experiment.problem.user_count
    slot, flow, path = np.array([grant[:3] for grant in grants], int).reshape(-1, 3).T
    grant_w, (user, is_up) = np.array([grant.power_w for grant in grants]), np.divmod(flow, 2)
    sender, receiver = is_up * (1 + user), (1 - is_up) * (1 + user)
    sends, receives, power_w = np.zeros((3, experiment.steps_per_frame, len(caps_w)))
    sends[slot, sender] = receives[slot, receiver] = 1
    np.add.at(power_w, (slot, sender), grant_w)
    is_repeated = path < experiment.relay_count
    repeating = slot[is_repeated], 1 + users + path[is_repeated]
    sends[repeating] = 1
    np.add.at(power_w, repeating, (grant_w / caps_w[sender])[is_repeated])
    power_w[:, 1 + users :] = np.minimum(power_w[:, 1 + users :], 1) * caps_w[1 + users :]
    start_s = np.arange(len(sends), dtype=np.float64) * experiment.step_s
    return Work(start_s, start_s + experiment.step_s, sends, receives, power_w)


class StandardAir:
    def __init__(self, experiment: Experiment, queues: PacketQueues) -> None:
        assert experiment.standard is not None
        self._experiment, self._cell, self._queues = experiment, experiment.standard, queues
        conditions, flows = experiment.conditions, 2 * experiment.problem.user_count
        self._rng, self._harq = np.random.default_rng([conditions.seed, 1 << 30]), Harq(queues)
        self.outer_loop = OuterLoop(flows, conditions.outer_loop_step_db)

    def report(self, frame: int, asleep: Sequence[Sleep], lead_s: float) -> CellReport:
        experiment, time_s = self._experiment, frame * self._experiment.conditions.frame_s
        if experiment.conditions.discards_late:
            self._harq.discard_late(frame * experiment.steps_per_frame)
        fading = experiment.gains_at(time_s - self._cell.report_age_s)[1:]
        backlog, margin_db = (
            buffer_reports(self._queues, time_s + lead_s),
            self.outer_loop.margin_db,
        )
        channels = channel_reports(self._cell, fading)
        return CellReport(frame, backlog, margin_db, asleep, *channels, dict(self._harq.lost))

    def work(self, decision: SlotDecision) -> Work:
        return slot_work(self._experiment, decision.grants)

    def block_use(self, decision: SlotDecision) -> float:
        blocks = self._cell.carrier.resource_blocks * int((self._cell.slot_direction == 0).sum())
        return sum(grant.blocks for grant in decision.grants if grant.flow % 2 == 0) / blocks

    def carry(self, decision: SlotDecision, frame: int) -> None:
        if not (grants := decision.grants):
            return
        first_step, slots = frame * self._experiment.steps_per_frame, self._cell.carrier.slots
        taken_bits, modems = decision.taken_bits.tolist(), self._cell.modems
        blocks = [
            self._harq.lost[g.repeat] if g.repeat else self._new_block(g, first_step, taken_bits)
            for g in grants
        ]
        for grant, block, sinr in zip(grants, blocks, self._sinrs(grants, first_step), strict=True):
            now, first = (
                modems[slots[g.slot]].data_elements_per_block for g in (grant, block.first_try)
            )
            block.sinr += sinr * min(now / first, 1)  # A short slot repeats only part of a block.
        for grant, block, rate in zip(grants, blocks, self._error_rates(blocks), strict=True):
            is_lost = block.luck < rate
            if not grant.repeat:
                aim = (
                    self._cell.carrier.target_bler
                    if grant.stated_bler is None
                    else grant.stated_bler
                )
                self.outer_loop.add(grant.flow, 1, is_lost, aim, grant.stated_bler)
            self._harq.settle(block, first_step + grant.slot, is_lost=is_lost)

    def _new_block(
        self, grant: SlotGrant, first_step: int, taken_bits: list[float]
    ) -> TransportBlock:
        """Filled by priority, from what is left of `taken_bits`."""
        block, room_bits = self._harq.new_block(grant, self._rng.random()), float(grant.block_bits)
        time_s = (first_step + grant.slot) * self._experiment.step_s
        for queue in self._experiment.queues_of_flow[grant.flow]:
            if bits := min(taken_bits[queue], room_bits):
                self._harq.fill(block, queue, bits, time_s)
                taken_bits[queue], room_bits = taken_bits[queue] - bits, room_bits - bits
        return block

    def _sinrs(self, grants: list[SlotGrant], first_step: int) -> list[Floats]:
        """On each block of each grant, in the middle of its slot."""
        experiment = self._experiment
        slot, flow, path, _, blocks = np.array([grant[:5] for grant in grants], np.int32).T
        user, is_up = np.divmod(flow, 2)
        sinr = experiment.channel.links_at(
            (first_step + slot + 0.5) * experiment.step_s, 1 + user, path
        )
        even_w = experiment.problem.max_power_w[is_up * (1 + user)] / sinr.shape[1]
        density = np.array([grant.power_w for grant in grants]) / blocks / even_w
        sinr *= (self._cell.mean_sinr[is_up, user, path] * density)[:, None]
        return [
            row[g.first_block : g.first_block + g.blocks]
            for row, g in zip(sinr, grants, strict=True)
        ]

    def _error_rates(self, blocks: list[TransportBlock]) -> list[float]:
        rates, slots = np.zeros(len(blocks)), self._cell.carrier.slots
        loss = 10 ** (self._experiment.conditions.receiver_loss_db / 10)
        modems = [self._cell.modems[slots[block.first_try.slot]] for block in blocks]
        for modem in set(modems):
            places = [place for place, own in enumerate(modems) if own == modem]
            tries = [blocks[place].first_try for place in places]
            mcs, bits, counts = np.array([(g.mcs, g.block_bits, g.blocks) for g in tries]).T
            sinr = np.maximum(np.hstack([blocks[place].sinr for place in places]), 1e-12)
            rates[places] = grant_error_rates(
                modem, mcs, bits, sinr, counts, np.full(len(mcs), loss)
            )
        return rates.tolist()
