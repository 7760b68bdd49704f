"""What the two-way relays' true channel makes of a frame: SNRs, then rates or block errors."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.lab.emulator import queues as packet_queues
from service.lab.emulator.decisions import Decision, Report, Sleep, Work
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.link_adaptation import OuterLoop
from service.model.evaluation import node_power_w
from service.model.link import forward_snrs
from service.model.modem import grant_error_rates
from service.numerics.arrays import Bools, Floats, Ints

SAMPLES_PER_FADE = 20  # Of the channel within a frame, for each period of the greatest Doppler.
MOST_SAMPLES = 10

Span = tuple[int, float, float]  # A queue, and from which to which of its bits got through.


class Rows(NamedTuple):
    """The subcarriers in use."""

    subcarrier: Ints
    user: Ints
    relay: Ints
    power_w: Floats  # (rows, 3): base station, user, relay


class Grant(NamedTuple):
    flow: int
    bits: float
    subcarriers: list[int]
    mcs: int | None = None
    block_bits: int | None = None
    stated_bler: float | None = None


_NONE = np.zeros(0, np.int32)
NO_ROWS = Rows(_NONE, _NONE, _NONE, np.zeros((0, 3)))


@dataclass(frozen=True)
class RelayReport(Report):
    gains: Floats  # (1 + users, relays, subcarriers)


@dataclass(frozen=True, kw_only=True)
class RelayDecision(Decision):
    rows: Rows
    grants: list[tuple[Grant, list[int]]]  # Each with its queues, in the order that they fill it.
    start_s: float = 0.0
    active_s: float
    duty: Floats | float = 1.0  # The share of the window in which each power is on.


def relay_work(experiment: Experiment, decision: RelayDecision) -> Work:
    """In the window a node sends for one half, and receives for the other."""
    problem, (_, user, relay, power_w) = experiment.problem, decision.rows
    power_w = power_w * decision.duty
    node_w = node_power_w(problem, user, relay, power_w)[None]
    heard_w = np.column_stack([power_w[:, 1], power_w[:, 0], power_w[:, 0] + power_w[:, 1]])
    receives = node_power_w(problem, user, relay, heard_w)[None] > 0
    start_s = np.full(1, decision.start_s)
    return Work(start_s, start_s + decision.active_s, (node_w > 0) / 2, receives / 2, node_w)


class RelayAir:
    def __init__(self, experiment: Experiment, queues: packet_queues.PacketQueues) -> None:
        self._experiment, self._queues = experiment, queues
        conditions, flows = experiment.conditions, 2 * experiment.problem.user_count
        self._rng = np.random.default_rng([conditions.seed, 1 << 30])
        self.outer_loop = OuterLoop(flows, conditions.outer_loop_step_db)

    def report(self, frame: int, asleep: Sequence[Sleep], lead_s: float) -> RelayReport:
        conditions = self._experiment.conditions
        time_s = frame * conditions.frame_s
        gains = self._experiment.gains_at(time_s - conditions.feedback_delay_s)
        if conditions.wideband_reports:
            gains = gains.copy()
            gains[1:] = gains[1:].mean(axis=2, keepdims=True)
        backlog = packet_queues.report(self._queues, time_s + lead_s)
        return RelayReport(frame, backlog, self.outer_loop.margin_db, asleep, gains)

    def work(self, decision: RelayDecision) -> Work:
        return relay_work(self._experiment, decision)

    def block_use(self, decision: RelayDecision) -> float:
        experiment, sent = self._experiment, (decision.rows.power_w > 0) * decision.duty
        share = decision.active_s / experiment.conditions.frame_s
        return float(share * sent[:, 0].sum() / len(experiment.problem.noise_w))

    def carry(self, decision: RelayDecision, frame: int) -> None:
        if not decision.grants:
            return
        problem, grants = self._experiment.problem, [grant for grant, _ in decision.grants]
        snr = self._snrs(decision, frame)
        if grants[0].block_bits is None:
            nats = np.minimum(np.log1p(snr / problem.snr_gap), problem.max_nats).mean(axis=0)
            bits = nats * (problem.bps_per_nat * decision.active_s)
            through = [[(0.0, float(bits[g.flow % 2, g.subcarriers].sum()))] for g in grants]
        else:
            losses = self._draw_losses(grants, snr, decision.active_s)
            through = list(map(_good_stretches, losses, grants))
        taken_bits, spans = decision.taken_bits.tolist(), list[Span]()
        for stretches, (_, queues) in zip(through, decision.grants, strict=True):
            spans += _by_queue(stretches, queues, taken_bits)
        packet_queues.deliver(self._queues, np.array(spans, float).reshape(-1, 3), frame)

    def _snrs(self, decision: RelayDecision, frame: int) -> Floats:
        """(samples, directions, subcarriers): in the middle of each equal part of the window."""
        experiment, (n, user, relay, power_w) = self._experiment, decision.rows
        channel, noise_w = experiment.channel, experiment.problem.noise_w
        if channel.is_still:
            gains = experiment.gains_at(0.0)
            hops = np.stack([gains[0, relay, n], gains[1 + user, relay, n]]).astype(float)[None]
        else:
            samples = MOST_SAMPLES
            if channel.doppler_hz is not None:
                fades = channel.doppler_hz.max() * decision.active_s
                samples = min(max(math.ceil(SAMPLES_PER_FADE * fades - 1e-9), 1), MOST_SAMPLES)
            time_s = frame * experiment.conditions.frame_s + decision.start_s
            times_s = time_s + (np.arange(samples) + 0.5) * decision.active_s / samples
            relays = experiment.relay_count
            links, link = np.unique([relay, (1 + user) * relays + relay], return_inverse=True)
            ends = np.divmod(np.tile(links, samples), relays)
            sampled = channel.links_at(times_s.repeat(len(links)), *ends)
            hops = sampled.reshape(samples, len(links), len(noise_w))[:, link.reshape(2, -1), n]
        snr = np.zeros((len(hops), 2, len(noise_w)))
        for sample, (bs_gain, user_gain) in zip(snr, hops, strict=True):
            sample[:, n] = forward_snrs(bs_gain, user_gain, noise_w[n], power_w)[0].T
        return snr

    def _draw_losses(self, grants: list[Grant], snr: Floats, active_s: float) -> Bools:
        """(grants, cycles)"""
        modem, conditions = self._experiment.modem, self._experiment.conditions
        assert modem is not None
        snrs = np.concatenate([snr[:, g.flow % 2, g.subcarriers] for g in grants], axis=1)
        formats = [(g.mcs, g.block_bits, len(g.subcarriers)) for g in grants]
        mcs, block_bits, columns = np.array(formats * len(snr)).T
        loss = np.full(len(mcs), 10 ** (conditions.receiver_loss_db / 10))
        snrs = np.maximum(snrs.ravel(), 1e-12)
        rates = np.array(grant_error_rates(modem, mcs, block_bits, snrs, columns, loss))
        cycles = round(modem.cycles_per_frame * active_s / conditions.frame_s)
        sample = ((np.arange(cycles) + 0.5) * len(snr) / cycles).astype(int)
        is_lost = self._rng.random((len(grants), cycles)) < rates.reshape(len(snr), -1)[sample].T
        for grant, lost in zip(grants, is_lost.sum(axis=1).tolist(), strict=True):
            self.outer_loop.add(grant.flow, cycles, lost, modem.target_bler, grant.stated_bler)
        return np.asarray(is_lost)


def _good_stretches(is_lost: Bools, grant: Grant) -> list[tuple[float, float]]:
    edges, bits = [-1, *np.flatnonzero(is_lost).tolist(), len(is_lost)], grant.block_bits or 0
    return [((a + 1.0) * bits, float(b * bits)) for a, b in itertools.pairwise(edges)]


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
