"""What a base station draws, from the slots that it really used. It shares no code with mtwf."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mtwf import lab

SYMBOLS = 14
OWN_CAPS_W = {"4t4r": 160}  # Where it is not that of the preset.


class Sleep(NamedTuple):
    start_s: float
    duration_s: float
    level: int


def profile(name: str, cap_w: float) -> dict[str, Any]:
    """One of the lab's radios as a request's `supply.bs`, without muting. The other stacks have no
    antennas to mute, and radiate `cap_w` where this radio would radiate its own cap."""
    (site,) = lab.scenario(preset="macro", supply=name)["carriers"]
    station = {field: v for field, v in site["supply"]["bs"].items() if field != "antennas"}
    station["efficiency"] *= cap_w / OWN_CAPS_W.get(name, site["radio"]["bs_max_power_w"])
    return station


class Meter:
    """`carrier` is that of a request, and has the signals. Powers are shares of the cap."""

    def __init__(self, carrier: dict[str, Any], cap_w: float, slots: int) -> None:
        self._cap_w, self._slots = cap_w, slots
        self._slot_s = 15 / carrier["subcarrier_spacing_hz"]
        self._sent, self._heard, self._radiated = np.zeros((3, slots))
        for signal in carrier["signals"]:
            own = slice(signal["slot"], None, signal["period_slots"])
            duration = signal.get("symbols", SYMBOLS) / SYMBOLS
            if signal["direction"] == "downlink":
                self._sent[own] += duration
                self._radiated[own] += duration * signal["blocks"] / carrier["resource_blocks"]
            else:
                self._heard[own] += duration
        self._has_control = np.zeros(slots)

    def send_data(self, slot: int, power: float) -> None:
        self._sent[slot : slot + 1] = 1
        self._radiated[slot : slot + 1] += power

    def send_control(self, slot: int) -> None:
        self._has_control[slot : slot + 1] = 1

    def listen(self, slot: int) -> None:
        self._heard[slot : slot + 1] = 1

    def mean_w(self, station: dict[str, Any], ordered: Iterable[Sleep] | None = None) -> float:
        """An ordered sleep counts only if none of its slots was used. Without any list, each
        silence counts as the best sleep that it would have held."""
        sent = np.minimum(self._sent + self._has_control / SYMBOLS, 1)
        heard = np.minimum(self._heard, 1 - sent)
        power = (self._radiated / np.maximum(sent, 1e-9)) ** station.get("amplifier_exponent", 1)
        draw_w = sent * (station["send_w"] + power * self._cap_w / station["efficiency"])
        draw_w += heard * station["receive_w"] + (1 - sent - heard) * station["idle_w"]
        used = np.flatnonzero(sent + heard)
        if ordered is None:
            silences_s = self._slot_s * (np.diff([-1, *used, self._slots]) - 1)
            saved_j = sum(_best_saving_j(station, station["sleep"], s) for s in silences_s)
        else:
            middles_s, run_s = (used + 0.5) * self._slot_s, self._slots * self._slot_s
            saved_j = sum(
                _best_saving_j(station, [station["sleep"][level]], min(length_s, run_s - start_s))
                for start_s, length_s, level in ordered
                if np.ptp(middles_s.searchsorted([start_s, start_s + length_s])) == 0
            )
        return float(draw_w.mean() - saved_j / (self._slots * self._slot_s))


def _best_saving_j(
    station: dict[str, Any], levels: Sequence[dict[str, float]], duration_s: float
) -> float:
    savings_j = [
        (station["idle_w"] - level["power_w"]) * duration_s - level["transition_j"]
        for level in levels
        if level["transition_s"] <= duration_s + 1e-6
    ]
    return float(max([0.0, *savings_j]))


def estimate(by_seed: ArrayLike) -> str:
    """The mean, with its 95 % interval."""
    values = np.asarray(by_seed, float)
    if len(values) < 2:
        return f"{values.mean():.2f}"
    return f"{values.mean():.2f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.2f}"
