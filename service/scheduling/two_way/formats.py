"""The two formats of a grant: Shannon's rates, or a modem's transport blocks."""

import copy
import functools
import math
from typing import Protocol, Self

import numpy as np

from service.model.modem import Modem, grant_error_rates, grant_formats
from service.numerics.arrays import Bools, Floats, Ints
from service.scheduling.two_way.assignment import Assignment
from service.scheduling.two_way.costs import Costs
from service.scheduling.two_way.frame import Frame, Grant
from service.scheduling.two_way.modem_grants import Thresholds, fit_grants, pass_on_idle
from service.scheduling.two_way.shannon_rates import fit_rates
from service.scheduling.two_way.transmission import Setting, Transmission, clear

MOST_BITS_PER_SYMBOL = 30  # Where the radio names no limit: an SNR of 90 dB.
SHORTEST_SHARE = 1e-4  # Of a frame, for a window without a modem.
ROUNDING_CYCLES = 1e-6


class Format(Protocol):
    """The search sees either as Shannon's curve, with a gap and a ceiling."""

    bits_per_nat: float
    snr_gap: Floats  # (links,)
    max_nats: float
    active_s: float

    def shortened(self, active_s: float, *, rounds_up: bool) -> Self:
        """The same for a window of about this length, and no longer than the present one."""

    def fit(
        self,
        setting: Setting,
        costs: Costs,
        assignment: Assignment,
        sent: Transmission,
        is_stale: Bools,
        afresh: bool,
    ) -> None:
        """Fit the stale users' bits and SNRs. Unless `afresh`, subcarriers and relays stay."""

    def describe(self, grants: list[Grant], links: Ints, sent: Transmission) -> list[Grant]:
        """Add what the format knows. `links` are the grants' in the search's numbering."""


def format_of(frame: Frame, links: Ints) -> Format:
    if frame.modem is None:
        return ShannonRates(frame, len(links))
    return TransportBlocks(frame.modem, frame, frame.margin[links])


class ShannonRates:
    def __init__(self, frame: Frame, links: int) -> None:
        self.bits_per_nat = frame.cell.bps_per_nat * frame.duration_s
        self.snr_gap = np.full(links, frame.cell.snr_gap)
        self.max_nats = min(frame.cell.max_nats, MOST_BITS_PER_SYMBOL * math.log(2))
        self.active_s = frame.duration_s

    def shortened(self, active_s: float, *, rounds_up: bool) -> Self:
        window = copy.copy(self)
        window.active_s = min(max(active_s, SHORTEST_SHARE * self.active_s), self.active_s)
        window.bits_per_nat *= window.active_s / self.active_s
        return window

    def fit(
        self,
        setting: Setting,
        costs: Costs,
        assignment: Assignment,
        sent: Transmission,
        is_stale: Bools,
        afresh: bool,
    ) -> None:
        clear(setting, costs, assignment, sent, is_stale, afresh)
        fit_rates(setting, assignment, sent, is_stale, afresh)

    def describe(self, grants: list[Grant], links: Ints, sent: Transmission) -> list[Grant]:
        return grants


class TransportBlocks:
    def __init__(self, modem: Modem, frame: Frame, margin: Floats) -> None:
        columns, self.active_s = len(frame.cell.noise_w), frame.duration_s
        self._modem, self._thresholds = modem, Thresholds(grant_formats(modem, columns), margin)
        self.bits_per_nat = modem.symbols_per_column / math.log(2)
        gap, self.max_nats = _as_shannon(modem, columns)
        self.snr_gap, self._cycle_s = gap * margin, frame.duration_s / modem.cycles_per_frame

    def shortened(self, active_s: float, *, rounds_up: bool) -> Self:
        formats, window = self._thresholds.formats, copy.copy(self)
        cycles = min(active_s / self._cycle_s, formats.cycles)
        if rounds_up:
            cycles = max(math.ceil(cycles - ROUNDING_CYCLES), 1)
        cycles = float(math.floor(cycles + ROUNDING_CYCLES))
        window._thresholds = self._thresholds._replace(formats=formats._replace(cycles=cycles))
        window.active_s = self.active_s * (cycles / formats.cycles)
        window.bits_per_nat *= cycles / formats.cycles
        return window

    def fit(
        self,
        setting: Setting,
        costs: Costs,
        assignment: Assignment,
        sent: Transmission,
        is_stale: Bools,
        afresh: bool,
    ) -> None:
        clear(setting, costs, assignment, sent, is_stale, afresh)
        fit_grants(setting, self._thresholds, assignment, sent, is_stale, afresh)
        if afresh:
            has_gained = pass_on_idle(setting.curves, costs, assignment, sent)
            clear(setting, costs, assignment, sent, has_gained, True)
            fit_grants(setting, self._thresholds, assignment, sent, has_gained, True)

    def describe(self, grants: list[Grant], links: Ints, sent: Transmission) -> list[Grant]:
        mcs, bits, margin = sent.mcs[links], sent.bits[links], self._thresholds.margin[links]
        block_bits = np.rint(bits / self._thresholds.formats.cycles).astype(int)
        columns = np.array([len(grant.subcarriers) for grant in grants])
        subcarriers = [n for grant in grants for n in grant.subcarriers]
        snr = sent.snr[(links % 2).repeat(columns), subcarriers]
        bler = grant_error_rates(self._modem, mcs, block_bits, snr, columns, margin)
        granted, _, used, *_ = zip(*grants, strict=True)
        formats = mcs.tolist(), block_bits.tolist(), bler
        return list(map(Grant, granted, bits.tolist(), used, *formats))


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
