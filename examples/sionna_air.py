"""The cell of sionna_cell.py: Sionna's channels and block errors, the packets, and HARQ."""

import json
import tempfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import config
from sionna.phy.channel import (
    cir_to_ofdm_channel,
    gen_single_sector_topology,
    subcarrier_frequencies,
)
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.sys import PHYAbstraction
from station_meter import Meter

Floats = NDArray[np.float64]

USERS, SLOTS = 8, 6000
CARRIER_HZ, SPACING_HZ, BLOCKS, DATA_ELEMENTS = 3.5e9, 30e3, 106, 144
SLOT_S, PATTERN = 15 / SPACING_HZ, "DDDDU"  # Only the downlink has traffic.
MCS_TABLE, TARGET_BLER, MOST_TRIES = 2, 0.1, 4
PDSCH = {"mcs_table_index": MCS_TABLE, "mcs_category": 1}
MAX_POWER_W, K1, PROCESSES = 20.0, 2, 16
NOISE_W = BLOCKS * 12 * SPACING_HZ * 10 ** ((-174 + 9 - 30) / 10)  # With a noise figure of 9 dB.
SIGNAL_PERIOD = 40
SIGNALS: list[dict[str, Any]] = [
    {"name": "ssb", "direction": "downlink", "slot": 0, "blocks": 20, "symbols": 8},
    {"name": "ssb", "direction": "downlink", "slot": 1, "blocks": 20, "symbols": 8},
    {"name": "sib1", "direction": "downlink", "slot": 2, "blocks": 48},
    {"name": "prach", "direction": "uplink", "slot": 4, "blocks": 12},
]
CARRIER = {
    "resource_blocks": BLOCKS,
    "subcarrier_spacing_hz": SPACING_HZ,
    "signals": [signal | {"period_slots": SIGNAL_PERIOD} for signal in SIGNALS],
}

# Packets a second, their bits and their budget in s: a game and a video, for users in turn.
TRAFFIC = [(100, 800, 0.03), (30, 40_000, 0.1)] * (USERS // 2)


def phy_abstraction() -> PHYAbstraction:
    """Sionna has no curves for MCS 0 and 1, and that of 27 stops at 15 %, whatever the SINR. They
    get a neighbour's, shifted by the ratio of the code rates, or for 27 by Shannon's formula."""
    category = PDSCH["mcs_category"]
    curves = PHYAbstraction().bler_table["category"][category]["index"][MCS_TABLE]["MCS"]
    shifted = {
        mcs: curves[neighbour] | {"SNR_db": [db + shift_db for db in curves[neighbour]["SNR_db"]]}
        for mcs, neighbour, shift_db in [(0, 2, -4.1), (1, 2, -2.0), (27, 26, 0.8)]
    }
    table = {"category": {category: {"index": {MCS_TABLE: {"MCS": curves | shifted}}}}}
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(table, file)
        file.flush()
        grid_db = (-10, 30.01, 0.1)
        return PHYAbstraction(load_bler_tables_from=file.name, snr_db_interp_min_max_delta=grid_db)


def free_blocks(slot: int) -> range:
    """Those that the signals leave."""
    taken = (signal["blocks"] for signal in SIGNALS if signal["slot"] == slot % SIGNAL_PERIOD)
    return range(max(taken, default=0), BLOCKS)


@dataclass(frozen=True)
class Channel:
    snr: Floats  # (slots, users, blocks), with the cap spread over the whole carrier.
    doppler_hz: Floats


def urban_macro_channel(seed: int) -> Channel:
    """One sector of TR 38.901, dropped anew until a snapshot has each user's SNR above 0 dB."""
    config.seed = seed
    user, bs = (PanelArray(1, 1, "single", "V", kind, CARRIER_HZ) for kind in ("omni", "38.901"))
    frequencies = subcarrier_frequencies(BLOCKS, 12 * SPACING_HZ)

    def snr(model: Any, slots: int) -> Floats:
        paths = model(num_time_samples=slots, sampling_frequency=1 / SLOT_S)
        h = cir_to_ofdm_channel(frequencies, *paths)[0, :, 0, 0, 0].transpose(0, 1)
        return np.asarray(h.abs().numpy() ** 2 * MAX_POWER_W / NOISE_W, float)

    while True:
        *places, heading, is_indoors = gen_single_sector_topology(
            1, USERS, "uma", min_ut_velocity=1.0, max_ut_velocity=1.0
        )
        speed_mps = torch.where(is_indoors, 3 / 3.6, 30 / 3.6)
        model = UMa(CARRIER_HZ, "low", user, bs, "downlink")
        model.set_topology(*places, heading * speed_mps[..., None], is_indoors)
        if snr(model, 1).mean(axis=(0, 2)).min() > 1:
            return Channel(snr(model, SLOTS), speed_mps[0].numpy() * CARRIER_HZ / 3e8)


@dataclass
class Packet:
    arrival_s: float
    budget_s: float
    unsent_bits: float
    missing_bits: float
    delay_s: float = np.inf


@dataclass
class TransportBlock:
    user: int
    mcs: int
    bits: int
    parts: list[tuple[Packet, float]]
    snr_sum: Floats  # Of each resource block, over the tries: chase combining.
    stated_bler: float = TARGET_BLER
    tries: int = 0
    is_lost: bool = False


@dataclass
class Air:
    """One scheduler's run. The same seed gives the same packets."""

    channel: Channel
    phy: PHYAbstraction
    seed: int
    lost: list[TransportBlock] = field(default_factory=list)
    first_tries: list[tuple[float, bool]] = field(default_factory=list)  # Stated rate, and if lost.
    awaited: list[tuple[int, TransportBlock]] = field(default_factory=list)  # By feedback slot.
    meter: Meter = field(default_factory=lambda: Meter(CARRIER, MAX_POWER_W, SLOTS))
    _free: dict[int, set[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        config.seed, rng, run_s = self.seed, np.random.default_rng(self.seed), SLOTS * SLOT_S
        self.packets: list[list[Packet]] = []
        for rate, bits, budget_s in TRAFFIC:
            last_s = run_s - budget_s  # Each packet's fate is known when the run ends.
            arrivals_s = np.sort(rng.uniform(0, last_s, rng.poisson(rate * last_s))).tolist()
            self.packets.append([Packet(time_s, budget_s, bits, bits) for time_s in arrivals_s])

    def queue(self, user: int, slot: int) -> list[Packet]:
        """What has arrived before this slot, and can still be in time at its end."""
        return [
            packet
            for packet in self.packets[user]
            if packet.unsent_bits
            and 0 <= slot * SLOT_S - packet.arrival_s <= packet.budget_s - SLOT_S
        ]

    def new_block(
        self, queue: list[Packet], user: int, mcs: int, blocks: int, bits: int
    ) -> TransportBlock:
        parts, room = [], float(bits)
        for packet in queue:
            if taken := min(packet.unsent_bits, room):
                parts.append((packet, taken))
                packet.unsent_bits -= taken
                room -= taken
        return TransportBlock(user, mcs, bits, parts, np.zeros(blocks))

    def send(
        self, block: TransportBlock, slot: int, blocks: list[int], power_w: float, feedback: int
    ) -> None:
        """Sionna decides whether it is lost. The cell hears that in the slot `feedback`."""
        assert PATTERN[slot % len(PATTERN)] + PATTERN[feedback % len(PATTERN)] == "DU"
        assert feedback >= slot + K1
        assert self._free.setdefault(slot, set(free_blocks(slot))) >= set(blocks)
        self._free[slot] -= set(blocks)
        self.meter.send_data(slot, power_w / MAX_POWER_W)
        self.meter.listen(feedback)
        density = power_w / len(blocks) / (MAX_POWER_W / BLOCKS)
        block.snr_sum += density * self.channel.snr[slot, block.user, blocks]
        snr = torch.tensor(block.snr_sum).expand(DATA_ELEMENTS, -1)[:, :, None, None]
        _, acknowledged, *_ = self.phy(torch.tensor([block.mcs]), sinr=snr, **PDSCH)
        block.tries, block.is_lost = block.tries + 1, not acknowledged.item()
        self.lost = [other for other in self.lost if other is not block]
        self.awaited.append((feedback, block))
        if block.tries == 1:
            self.first_tries.append((block.stated_bler, block.is_lost))
        for packet, bits in [] if block.is_lost else block.parts:
            packet.missing_bits -= bits
            if not packet.missing_bits:
                packet.delay_s = (slot + 1) * SLOT_S - packet.arrival_s

    def hear_feedback(self, slot: int) -> list[TransportBlock]:
        """Of all slots before this one. Lost blocks then wait in `lost`. Returns first tries."""
        heard = [block for feedback, block in self.awaited if feedback < slot]
        self.awaited = [(feedback, block) for feedback, block in self.awaited if feedback >= slot]
        self.lost += [block for block in heard if block.is_lost and block.tries < MOST_TRIES]
        return [block for block in heard if block.tries == 1]
