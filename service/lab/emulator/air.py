"""What the true channel makes of a frame's powers: forward SNRs, then rates or block errors."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from service.lab.emulator.experiment import Experiment
from service.model.link import forward_snrs
from service.model.modem import grant_error_rates
from service.numerics.arrays import Floats, Ints

MARGIN_RANGE_DB = -10.0, 20.0

Span = tuple[int, float, float]  # A queue, and from which to which of its bits got through.


class Rows(NamedTuple):
    """The subcarriers in use."""

    subcarrier: Ints
    user: Ints
    relay: Ints
    power_w: Floats  # (rows, 3): base station, user, relay


class Grant(NamedTuple):
    flow: int  # 2 * user + direction
    bits: float
    subcarriers: list[int]
    mcs: int | None = None
    block_bits: int | None = None


NO_ROWS = Rows(
    np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((0, 3))
)


@dataclass(frozen=True)
class Decision:
    rows: Rows
    grants: list[tuple[Grant, list[int]]]  # Each with its queues, in the order that they fill it.
    taken_bits: Floats  # (queues,)
    duty: Floats | float = 1.0  # The share of the frame in which each power is on.
    unserved: dict[int, str] = field(default_factory=dict)  # The cause, by queue.


class Air:
    """Also runs the outer loop, which moves each flow's margin until its errors meet the target."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._rng = np.random.default_rng([experiment.conditions.seed, 1 << 30])
        self.margin_db = np.zeros(2 * experiment.problem.user_count)
        self.blocks = self.lost_blocks = 0

    def carry(self, decision: Decision, gains: Floats) -> Floats:
        """The spans of the queues that get through, one in each row."""
        problem, (n, user, relay, power_w) = self._experiment.problem, decision.rows
        snr = np.zeros((2, len(problem.noise_w)))
        hops = gains[0, relay, n].astype(float), gains[1 + user, relay, n].astype(float)
        snr[:, n] = forward_snrs(*hops, problem.noise_w[n], power_w)[0].T
        nats = np.minimum(np.log1p(snr / problem.snr_gap), problem.max_nats)
        bits = nats * (problem.bps_per_nat * self._experiment.conditions.frame_s)
        taken_bits, spans = decision.taken_bits.tolist(), list[Span]()
        error_rates = self._error_rates([grant for grant, _ in decision.grants], snr)
        for (grant, queues), error_rate in zip(decision.grants, error_rates, strict=True):
            if grant.block_bits is None:
                through = [(0.0, float(bits[grant.flow % 2, grant.subcarriers].sum()))]
            else:
                through = _good_stretches(self._draw_losses(grant, error_rate), grant.block_bits)
            spans += _by_queue(through, queues, taken_bits)
        return np.array(spans, float).reshape(-1, 3)

    def _error_rates(self, grants: list[Grant], snr: Floats) -> list[float]:
        modem, conditions = self._experiment.modem, self._experiment.conditions
        if modem is None or not grants or grants[0].mcs is None:
            return [0.0] * len(grants)
        snrs = np.concatenate([snr[grant.flow % 2, grant.subcarriers] for grant in grants])
        mcs, block_bits, columns = np.array(
            [(g.mcs, g.block_bits, len(g.subcarriers)) for g in grants]
        ).T
        loss = np.full(len(grants), 10 ** (conditions.receiver_loss_db / 10))
        return grant_error_rates(modem, mcs, block_bits, np.maximum(snrs, 1e-12), columns, loss)

    def _draw_losses(self, grant: Grant, error_rate: float) -> np.ndarray:
        modem, conditions = self._experiment.modem, self._experiment.conditions
        assert modem is not None
        is_lost = self._rng.random(modem.cycles_per_frame) < error_rate
        lost, target = int(np.count_nonzero(is_lost)), modem.target_bler
        self.blocks, self.lost_blocks = self.blocks + len(is_lost), self.lost_blocks + lost
        steps = lost - (len(is_lost) - lost) * target / (1 - target)
        margin_db = self.margin_db[grant.flow] + conditions.outer_loop_step_db * steps
        self.margin_db[grant.flow] = min(max(margin_db, MARGIN_RANGE_DB[0]), MARGIN_RANGE_DB[1])
        return is_lost


def _good_stretches(is_lost: np.ndarray, block_bits: int) -> list[tuple[float, float]]:
    edges = [-1, *np.flatnonzero(is_lost).tolist(), len(is_lost)]
    return [((a + 1.0) * block_bits, float(b * block_bits)) for a, b in itertools.pairwise(edges)]


def _by_queue(
    through: list[tuple[float, float]], queues: list[int], taken_bits: list[float]
) -> Iterator[Span]:
    """The queues' bits lie end to end in the grant."""
    offset_bits = 0.0
    for queue in queues:
        for start_bits, stop_bits in through:
            span = (
                max(start_bits - offset_bits, 0.0),
                min(stop_bits - offset_bits, taken_bits[queue]),
            )
            if span[1] > span[0]:
                yield queue, *span
        offset_bits += taken_bits[queue]
