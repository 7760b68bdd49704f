"""The preset `macro`: a sector of 100 MHz and 200 W, with its signals and its users' links."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from service.client import Document
from service.lab.channels.fading import ModelledFading
from service.lab.emulator.slotted.cell import Links
from service.lab.emulator.standard.layout import DOPPLER_HZ
from service.model.modem import SUBCARRIERS_PER_BLOCK
from service.numerics.arrays import Floats, Ints

RADIO = {"bs_max_power_w": 200.0, "user_max_power_w": 0.2}
SINR_DB, WEAK_SINR_DB, WEAK_SHARE = (12, 34), (6, 12), 1 / 6  # One layer's, on the downlink.
UPLINK_LOSS_DB = 8
RANK_FROM_DB = (12, 18, 24)  # Of one layer's SINR: where 2, 3 and 4 layers are reported.
MOST_LAYERS = (4, 2)  # By direction.
FADING_SLOTS = 2000  # Are drawn, and then played forth and back.
SLOTS_AT_ONCE = 100


def macro_carrier(blocks: int = 273) -> Document:
    """A narrower one has its signals cut to fit."""
    signals = [
        # Name, direction, slot, period, blocks and symbols.
        ("ssb", "downlink", 0, 40, 20, 8),
        ("ssb", "downlink", 1, 40, 20, 8),
        ("sib1", "downlink", 2, 40, 48, 14),
        ("prach", "uplink", 4, 40, 12, 14),
        ("sr", "uplink", 4, 20, 2, 14),
    ]
    return {
        "resource_blocks": blocks,
        "subcarrier_spacing_hz": 30000.0,
        "pattern": "DDDSU",
        "signals": [
            {"name": name, "direction": direction, "slot": slot, "period_slots": period}
            | {"first_block": max(blocks - width, 0) if name == "sr" else 0}
            | {"blocks": min(width, blocks), "symbols": symbols}
            for name, direction, slot, period, width, symbols in signals
        ],
        "control": {"k1": 2, "k2": 2},
        "header_bits": 48,
        "power_range_by_modulation_db": [6.0, 3.0, 0.0, 0.0],
        "uplink_backoff_by_modulation_db": [3.0, 3.0, 3.5, 6.5],
    }


def ranks(sinr_db: Floats) -> Ints:
    """From one layer's mean SINR, by direction and user."""
    layers = 1 + np.searchsorted(RANK_FROM_DB, sinr_db, side="right")
    return np.asarray(np.minimum(layers, np.array(MOST_LAYERS)[:, None]), np.int32)


def drawn_sinr_db(users: int, seed: int) -> Floats:
    """One layer's, on the downlink."""
    chance, place = np.random.default_rng([seed, 1 << 29]).random((users, 2)).T
    least_db, most_db = np.where((chance < WEAK_SHARE)[:, None], WEAK_SINR_DB, SINR_DB).T
    return np.asarray(least_db + place * (most_db - least_db))


def drawn_links(
    carrier: Document,
    users: int,
    seed: int,
    doppler_hz: Sequence[float] = DOPPLER_HZ,
    model: str = "tdl-c",
    delay_spread_s: float = 300e-9,
) -> Links:
    """The users take the values of `doppler_hz` in turn. More users leave the first as they are."""
    sinr_db = drawn_sinr_db(users, seed) - np.array([[0], [UPLINK_LOSS_DB]])
    user_hz = np.resize(np.array(doppler_hz, float), users)
    grid = carrier["resource_blocks"], carrier["subcarrier_spacing_hz"]
    fading = _fading(seed, tuple(user_hz.tolist()), model, delay_spread_s, *grid)
    return Links(10 ** (sinr_db[..., None] / 10), ranks(sinr_db), fading, user_hz)


@functools.lru_cache(maxsize=2)
def _fading(
    seed: int,
    user_hz: tuple[float, ...],
    model: str,
    delay_spread_s: float,
    blocks: int,
    spacing_hz: float,
) -> NDArray[np.float32]:
    """Dear to draw, and the same for every supply, traffic and length of frame."""
    gains = np.empty((len(user_hz), FADING_SLOTS, blocks), np.float32)
    time_s = (np.arange(FADING_SLOTS) + 0.5) * 15 / spacing_hz
    for user, doppler_hz in enumerate(user_hz):
        fading = ModelledFading(
            model,
            1,
            blocks,
            np.random.default_rng([seed, 1 << 29, 1 + user]),
            bandwidth_hz=blocks * SUBCARRIERS_PER_BLOCK * spacing_hz,
            delay_spread_s=delay_spread_s,
            doppler_hz=doppler_hz,
        )
        for start in range(0, FADING_SLOTS, SLOTS_AT_ONCE):
            own = slice(start, start + SLOTS_AT_ONCE)
            gains[user, own] = fading.sampled(time_s[own], np.zeros(SLOTS_AT_ONCE, np.int32))
    return gains
