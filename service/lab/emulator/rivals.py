"""Round robin, proportional fair and M-LWDF, at one transmit power density."""

import math

import numpy as np

from service.lab.emulator.air import Grant, RelayDecision, RelayReport, Rows
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.rival_blocks import Radio, assign_blocks
from service.lab.emulator.rival_rules import FairShares, fill_by_priority, trust_in_reports
from service.model.modem import Formats, grant_formats
from service.numerics.arrays import Floats, Ints

RIVALS = ("round-robin", "proportional-fair", "m-lwdf")
MODEM_GAP = 2.0  # Roughly that of NR's tables; it only ranks the blocks.
NO_FORMATS = Formats(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0.0)
FADED_SHARE = 0.4  # Of a link's mean gain, on which a rival counts once a report tells nothing.
SHANNON_PARTS = 10  # Without a modem's cycles, a window is a number of such parts of the frame.

Assignment = tuple[Ints, Ints, Floats, Floats, Ints]


class Rival:
    """Each sender has `density_w` on a block, and its relay as much for each direction."""

    sends_on_arrival = False
    has_ideal_sleep = True

    def __init__(self, experiment: Experiment, name: str, density_w: float) -> None:
        problem, modem, conditions = experiment.problem, experiment.modem, experiment.conditions
        self._experiment, self._name = experiment, name
        self._shares = FairShares(experiment, weighs_delay=name == "m-lwdf")
        self._margin_db = conditions.modem.margin_db if conditions.modem else 0.0
        self._trust = trust_in_reports(experiment)[:, None, None].astype(np.float32)
        self._parts = modem.cycles_per_frame if modem else SHANNON_PARTS
        shannon = problem.snr_gap, problem.max_nats, problem.bps_per_nat * conditions.frame_s
        if modem:
            shannon = MODEM_GAP, 7.4 * math.log(2), modem.symbols_per_column / math.log(2)
        formats = grant_formats(modem, len(problem.noise_w)) if modem else NO_FORMATS
        self._radio = Radio(density_w, problem.noise_w, problem.max_power_w, *shannon, formats)

    def decide(self, report: RelayReport) -> RelayDecision:
        assignment = self._assign(report, self._planned_gains(report), self._parts)
        return self._send(report, assignment, self._parts)

    def _planned_gains(self, report: RelayReport) -> Floats:
        if (self._trust == 1).all():
            return report.gains
        gains = report.gains.copy()
        faded = FADED_SHARE * gains[1:].mean(axis=2, keepdims=True)
        gains[1:] = self._trust * gains[1:] + (1 - self._trust) * faded
        return gains

    def _assign(self, report: RelayReport, gains: Floats, parts: int) -> Assignment:
        """For a window of that many parts of the frame."""
        need_bits, weights = self._shares.need_bits(report), self._shares.weights(report)
        margin = 10 ** ((report.margin_db + self._margin_db) / 10)
        turn = report.frame + 1 if self._name == "round-robin" else -1
        return assign_blocks(self._window(parts), gains, need_bits, weights, margin, turn)

    def _window(self, parts: int) -> Radio:
        return self._radio._replace(
            bits_per_nat=self._radio.bits_per_nat * parts / self._parts,
            formats=self._radio.formats._replace(cycles=float(parts)),
        )

    def _nothing(self) -> Assignment:
        blocks, flows = len(self._radio.noise_w), 2 * self._experiment.problem.user_count
        user, relay = np.zeros((2, blocks), np.int32)
        return user, relay, np.zeros((blocks, 3)), np.zeros(flows), np.zeros(flows, np.int32)

    def _send(self, report: RelayReport, assignment: Assignment, parts: int) -> RelayDecision:
        experiment, (user, relay, power_w, bits, mcs) = self._experiment, assignment
        grants = []
        for flow in np.flatnonzero(bits).tolist():
            columns = np.flatnonzero((user == flow // 2) & (power_w[:, flow % 2] > 0)).tolist()
            grant = Grant(flow, bits[flow], columns)
            if experiment.modem:
                grant = grant._replace(mcs=mcs[flow], block_bits=round(bits[flow] / parts))
            grants.append((grant, experiment.queues_of_flow[flow]))
        self._shares.add_frame(report, bits)
        used = np.flatnonzero(power_w[:, 2]).astype(np.int32)
        return RelayDecision(
            rows=Rows(used, user[used], relay[used], power_w[used]),
            grants=grants,
            taken_bits=fill_by_priority(experiment, report, bits),
            active_s=experiment.conditions.frame_s * parts / self._parts,
        )
