"""The cell of sionna_cell.py: Sionna's channels and block errors, the packets, and the meter."""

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

Floats = NDArray[np.float64]

USERS, SLOTS = 8, 6000
CARRIER_HZ, SPACING_HZ, BLOCKS, DATA_ELEMENTS = 3.5e9, 30e3, 106, 144
SLOT_S, PATTERN = 15 / SPACING_HZ, "DDDDU"  # Only the downlink has traffic.
MCS_TABLE, TARGET_BLER, MOST_TRIES = 2, 0.1, 4
PDSCH = {"mcs_table_index": MCS_TABLE, "mcs_category": 1}
MAX_POWER_W, EFFICIENCY = 20.0, 0.185
NOISE_W = BLOCKS * 12 * SPACING_HZ * 10 ** ((-174 + 9 - 30) / 10)  # With a noise figure of 9 dB.
SEND_W, IDLE_W, SLEEP_W, TRANSITION_J = 116.0, 44.0, 20.0, 0.072
MIN_SLEEP_S, MAX_SLEEP_S = 0.006, 0.019

# Packets a second, their bits and their budget in s: a game and a video, for users in turn.
TRAFFIC = [(100, 800, 0.03), (30, 40_000, 0.1)] * (USERS // 2)


def phy_abstraction() -> PHYAbstraction:
    """Sionna has no curves for MCS 0 and 1, and that of 27 stops at 15 %, whatever the SINR. They
    get a neighbour's, shifted by the ratio of the code rates, or for 27 by Shannon's formula."""
    step_db = 0.1
    phy = PHYAbstraction(snr_db_interp_min_max_delta=(-10, 30.01, step_db))
    curves = phy.bler_table_interp[PDSCH["mcs_category"], MCS_TABLE - 1]  # (MCS, size, SINR)
    points = torch.arange(curves.shape[-1])
    for mcs, neighbour, shift_db in [(0, 2, -4.1), (1, 2, -2.0), (27, 26, 0.8)]:
        shifted = (points - round(shift_db / step_db)).clamp(0, len(points) - 1)
        curves[mcs] = curves[neighbour][:, shifted]
    return phy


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
    tries: int = 0


@dataclass
class Air:
    """One scheduler's run. The same seed gives the same packets."""

    channel: Channel
    phy: PHYAbstraction
    seed: int
    lost: list[TransportBlock] = field(default_factory=list)
    first_tries: list[tuple[float, bool]] = field(default_factory=list)  # Stated rate, and if lost.
    sleeps_s: list[tuple[float, float]] = field(default_factory=list)  # Start and end.
    radiated_w: Floats = field(default_factory=lambda: np.zeros(SLOTS))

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
        self, block: TransportBlock, slot: int, blocks: list[int], power_w: float, bler: float
    ) -> bool:
        """Whether Sionna loses the block. If so, it waits in `lost` for another try."""
        self.radiated_w[slot] += power_w
        density = power_w / len(blocks) / (MAX_POWER_W / BLOCKS)
        block.snr_sum += density * self.channel.snr[slot, block.user, blocks]
        block.tries += 1
        snr = torch.tensor(block.snr_sum).expand(DATA_ELEMENTS, -1)[:, :, None, None]
        _, acknowledged, *_ = self.phy(torch.tensor([block.mcs]), sinr=snr, **PDSCH)
        is_lost = not acknowledged.item()
        if block.tries == 1:
            self.first_tries.append((bler, is_lost))
        self.lost = [other for other in self.lost if other is not block]
        if not is_lost:
            for packet, bits in block.parts:
                packet.missing_bits -= bits
                if not packet.missing_bits:
                    packet.delay_s = (slot + 1) * SLOT_S - packet.arrival_s
        elif block.tries < MOST_TRIES:
            self.lost.append(block)
        return is_lost

    def supply_w(self) -> float:
        """The base station's mean draw. A slot with any grant counts in full."""
        run_s, sends = SLOTS * SLOT_S, self.radiated_w > 0
        energy_j = IDLE_W * run_s + SLOT_S * (SEND_W - IDLE_W) * sends.sum()
        energy_j += SLOT_S * self.radiated_w.sum() / EFFICIENCY
        middles_s = (np.flatnonzero(sends) + 0.5) * SLOT_S
        for start_s, end_s in self.sleeps_s:
            assert not ((start_s < middles_s) & (middles_s < end_s)).any(), "it sent while asleep"
            energy_j += TRANSITION_J - (IDLE_W - SLEEP_W) * (min(end_s, run_s) - start_s)
        return float(energy_j / run_s)
