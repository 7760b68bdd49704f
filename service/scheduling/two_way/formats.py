"""The two formats of a grant: Shannon's rates, or a modem's transport blocks."""

import copy
import functools
import math
from statistics import NormalDist
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from service.model.modem import Modem, eesm_betas, error_curves, grant_error_rates, grant_formats
from service.numerics.arrays import Floats, Ints
from service.scheduling.two_way.assignment import Assignment
from service.scheduling.two_way.costs import Hops
from service.scheduling.two_way.fading_errors import grant_score, hold_targets, shannon_curves
from service.scheduling.two_way.frame import Fading, Frame, Grant
from service.scheduling.two_way.modem_grants import fit_grants
from service.scheduling.two_way.shannon_rates import fit_rates
from service.scheduling.two_way.thresholds import new_thresholds
from service.scheduling.two_way.transmission import NO_MCS, Fitting, Transmission

MOST_BITS_PER_SYMBOL = 30  # Where the radio names no limit: an SNR of 90 dB.
SHORTEST_SHARE = 1e-4  # Of a frame, for a window without a modem.
ROUNDING_CYCLES = 1e-6


class Format(Protocol):
    """The search sees either as Shannon's curve, with a gap and a ceiling."""

    bits_per_nat: float
    snr_gap: Floats  # (links,)
    target_score: Floats  # (links,): its error rate, in standard deviations
    max_nats: float
    last_share: float  # The last column's width over another's.
    active_s: float
    fading: Fading | None

    def shortened(self, active_s: float, *, rounds_up: bool) -> Self:
        """The same for a window of about this length, and no longer than the present one."""

    def fit(self, fitting: Fitting) -> None:
        """Fit the stale users' bits and SNRs."""

    def describe(
        self, grants: list[Grant], links: Ints, sent: Transmission, hops: Hops, weights: Floats
    ) -> list[Grant]:
        """Add what the format knows. `links` are the grants' in the search's numbering."""


def format_of(frame: Frame, links: Ints, relays: Ints) -> Format:
    score = np.full(len(links), -NormalDist().inv_cdf(frame.loss_target))
    if frame.error_target is not None:
        error_target = frame.error_target[links]
        for link in np.flatnonzero(error_target < frame.loss_target).tolist():
            score[link] = -NormalDist().inv_cdf(error_target[link])
    fading = frame.fading.part(links[::2] // 2, relays) if frame.fading else None
    if frame.modem is None:
        return ShannonRates(frame, score, fading)
    return TransportBlocks(frame.modem, frame, frame.margin[links], score, fading)


class ShannonRates:
    def __init__(self, frame: Frame, target_score: Floats, fading: Fading | None) -> None:
        self.target_score, self.fading, self.last_share = target_score, fading, 1.0
        self.bits_per_nat = frame.cell.bps_per_nat * frame.duration_s
        self.snr_gap = np.full(len(target_score), frame.cell.snr_gap)
        self.max_nats = min(frame.cell.max_nats, MOST_BITS_PER_SYMBOL * math.log(2))
        self.active_s = frame.duration_s

    def shortened(self, active_s: float, *, rounds_up: bool) -> Self:
        window = copy.copy(self)
        window.active_s = min(max(active_s, SHORTEST_SHARE * self.active_s), self.active_s)
        window.bits_per_nat *= window.active_s / self.active_s
        return window

    def fit(self, fitting: Fitting) -> None:
        fit_rates(fitting)
        if self.fading:
            hold_targets(fitting, self.fading, shannon_curves(fitting), self.target_score)

    def describe(
        self, grants: list[Grant], links: Ints, sent: Transmission, hops: Hops, weights: Floats
    ) -> list[Grant]:
        return grants


class TransportBlocks:
    def __init__(
        self,
        modem: Modem,
        frame: Frame,
        margin: Floats,
        target_score: Floats,
        fading: Fading | None,
    ) -> None:
        columns, self.active_s = len(frame.cell.noise_w), frame.duration_s
        self._modem, self._blocks = modem, modem.column_blocks(columns)
        self.target_score, self.fading = target_score, fading
        self._thresholds = new_thresholds(modem, columns, margin, target_score, fading)
        self.last_share = self._thresholds.last_share
        self.bits_per_nat = modem.symbols_per_column / math.log(2)
        gap, self.max_nats = _as_shannon(modem, columns)
        self.snr_gap, self._cycle_s = gap * margin, frame.duration_s / modem.cycles_per_frame

    def shortened(self, active_s: float, *, rounds_up: bool) -> Self:
        most, window = self._thresholds.cycles, copy.copy(self)
        cycles = min(active_s / self._cycle_s, most)
        if rounds_up:
            cycles = max(math.ceil(cycles - ROUNDING_CYCLES), 1)
        cycles = float(math.floor(cycles + ROUNDING_CYCLES))
        window._thresholds = self._thresholds._replace(cycles=cycles)
        window.active_s = self.active_s * (cycles / most)
        window.bits_per_nat *= cycles / most
        return window

    def fit(self, fitting: Fitting) -> None:
        fit_grants(fitting, self._thresholds, False)
        if self.fading:
            sent, (direction, used) = fitting.sent, np.nonzero(fitting.sent.snr)
            links = 2 * fitting.assignment.owner[used] + direction
            blocks = np.bincount(links, self._blocks[used], len(sent.mcs))
            curves = self._curves(sent, slice(None), blocks)
            hold_targets(fitting, self.fading, curves, self.target_score)

    def fill_columns(
        self, assignment: Assignment, sent: Transmission, bits: Floats, snr: Floats
    ) -> None:
        """Each link takes all its user's columns, at the lowest MCS that carries its bits, or else
        the highest that its SNR allows."""
        thresholds, last = self._thresholds, len(assignment.owner) - 1
        sent.snr[:], sent.bits[:], sent.mcs[:] = 0.0, 0.0, NO_MCS
        for link in np.flatnonzero(bits * assignment.held.repeat(2)).tolist():
            is_held = assignment.owner == link // 2
            place = int(is_held[last] and self.last_share < 1), slice(None), int(is_held.sum())
            carried = thresholds.cycles * thresholds.block_bits[place]
            carried *= thresholds.margin[link] * thresholds.snr[place] <= snr[link]
            if carried.any():
                mcs = sent.mcs[link] = np.argmax(carried >= min(bits[link], carried.max()))
                sent.bits[link], sent.snr[link % 2, is_held] = carried[mcs], snr[link]

    def fit_snrs(self, fitting: Fitting) -> None:
        """Each grant keeps its blocks and its MCS. For users that stand still."""
        fit_grants(fitting, self._thresholds, True)

    def describe(
        self, grants: list[Grant], links: Ints, sent: Transmission, hops: Hops, weights: Floats
    ) -> list[Grant]:
        mcs, bits, margin = sent.mcs[links], sent.bits[links], self._thresholds.margin[links]
        block_bits = np.rint(bits / self._thresholds.cycles).astype(int)
        columns = np.array([len(grant.subcarriers) for grant in grants])
        subcarriers = [n for grant in grants for n in grant.subcarriers]
        snr = sent.snr[(links % 2).repeat(columns), subcarriers]
        blocks = self._blocks[subcarriers]
        bler = grant_error_rates(self._modem, mcs, block_bits, snr, columns, margin, blocks)
        if fading := self.fading:
            curves = self._curves(sent, links, np.add.reduceat(blocks, columns.cumsum() - columns))
            for i in np.flatnonzero(fading.trust[links // 2] < 1).tolist():
                held = np.array(grants[i].subcarriers, np.int32)
                score = grant_score(hops, weights, fading, curves[i], sent, int(links[i]), held)
                bler[i] = 0.5 * math.erfc(score / math.sqrt(2))
        granted, _, used, *_ = zip(*grants, strict=True)
        formats = mcs.tolist(), block_bits.tolist(), bler
        return list(map(Grant, granted, bits.tolist(), used, *formats))

    def _curves(self, sent: Transmission, links: Ints | slice, blocks: ArrayLike) -> Floats:
        """(links, the fields of a Curve), margins included; meaningless without a grant."""
        modem, mcs = self._modem, sent.mcs[links]
        elements = np.maximum(blocks, 1) * modem.data_elements_per_block
        block_bits = np.rint(sent.bits[links] / self._thresholds.cycles)
        median, deviation = error_curves(modem.mcs_table, mcs, block_bits, elements)
        median *= self._thresholds.margin[links]
        return np.column_stack([median, deviation, eesm_betas(modem.mcs_table)[mcs]])


@functools.lru_cache(maxsize=32)
def _as_shannon(modem: Modem, columns: int) -> tuple[float, float]:
    """The SNR gap that fits the modem's long blocks, and the nats that a grant of any size can
    carry on each column."""
    formats = grant_formats(modem, columns)
    bits = formats.cycles * formats.block_bits[:, 1:] / np.arange(1, columns + 1)
    nats = bits * (math.log(2) / modem.symbols_per_column)
    if not (is_sendable := nats[:, -1] > 0).any():
        return 1.0, 1e-3
    gaps = formats.snr[is_sendable, -1] / np.expm1(np.minimum(nats[is_sendable, -1], 10))
    most = nats.max(axis=0)
    return float(gaps.mean()), float(most[most > 0].min())
