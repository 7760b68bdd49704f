"""Round robin, proportional fair and M-LWDF, at one transmit power density."""

import math

import numpy as np

from service.lab.emulator.air import Decision, Grant, Rows
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.queues import Backlog
from service.lab.emulator.rival_blocks import Radio, assign_blocks
from service.model.modem import Formats, grant_formats
from service.numerics.arrays import Floats

RIVALS = ("round-robin", "proportional-fair", "m-lwdf")
AVERAGED_FRAMES = 100
BEST_EFFORT_URGENCY = 0.1  # M-LWDF's -ln(δ) W / D for a queue without a deadline.
MODEM_GAP = 2.0  # Roughly that of NR's tables; it only ranks the blocks.
NO_FORMATS = Formats(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0.0)


class Rival:
    """Each sender has `density_w` on a block, and its relay as much for each direction."""

    sends_on_arrival = False

    def __init__(self, experiment: Experiment, name: str, density_w: float) -> None:
        problem, modem, conditions = experiment.problem, experiment.modem, experiment.conditions
        self._experiment, self._name, self._turn = experiment, name, 0
        self._mean_bits = np.ones(2 * problem.user_count)
        late_share = [1 - (service.delay_percentile or 98) / 100 for service in problem.services]
        self._urgency_hz = -np.log(late_share).repeat(2) / experiment.max_delay_s
        self._margin_db = conditions.modem.margin_db if conditions.modem else 0.0
        shannon = problem.snr_gap, problem.max_nats, problem.bps_per_nat * conditions.frame_s
        if modem:
            shannon = MODEM_GAP, 7.4 * math.log(2), modem.symbols_per_column / math.log(2)
        formats = grant_formats(modem, len(problem.noise_w)) if modem else NO_FORMATS
        self._radio = Radio(density_w, problem.noise_w, problem.max_power_w, *shannon, formats)

    def decide(self, gains: Floats, backlog: Backlog, margin_db: Floats) -> Decision:
        experiment, flows = self._experiment, len(margin_db)
        need_bits = np.bincount(experiment.flow, backlog.waiting_bits, flows).astype(float)
        margin = 10 ** ((margin_db + self._margin_db) / 10)
        self._turn += 1
        turn = self._turn if self._name == "round-robin" else -1
        user, relay, power_w, bits, mcs = assign_blocks(
            self._radio, gains, need_bits, self._weights(backlog), margin, turn
        )
        taken_bits, grants = np.zeros(len(experiment.flow)), []
        for flow in np.flatnonzero(bits).tolist():
            columns = np.flatnonzero((user == flow // 2) & (power_w[:, flow % 2] > 0)).tolist()
            grant, left_bits = Grant(flow, bits[flow], columns), bits[flow]
            if experiment.modem:
                block_bits = round(bits[flow] / experiment.modem.cycles_per_frame)
                grant = grant._replace(mcs=mcs[flow], block_bits=block_bits)
            grants.append((grant, experiment.queues_of_flow[flow]))
            for queue in experiment.queues_of_flow[flow]:
                taken_bits[queue] = min(backlog.waiting_bits[queue], left_bits)
                left_bits -= taken_bits[queue]
        self._mean_bits += (np.minimum(bits, need_bits) + 1 - self._mean_bits) / AVERAGED_FRAMES
        used = np.flatnonzero(power_w[:, 2]).astype(np.int32)
        return Decision(Rows(used, user[used], relay[used], power_w[used]), grants, taken_bits)

    def _weights(self, backlog: Backlog) -> Floats:
        """Each flow's metric for one bit of a block's rate."""
        if self._name != "m-lwdf":
            return 1 / self._mean_bits
        urgency = np.where(
            self._urgency_hz > 0,
            self._urgency_hz * backlog.oldest_s,
            BEST_EFFORT_URGENCY * (backlog.waiting_bits > 0),
        )
        most_urgent = np.zeros(len(self._mean_bits))
        np.maximum.at(most_urgent, self._experiment.flow, urgency)
        return most_urgent / self._mean_bits
