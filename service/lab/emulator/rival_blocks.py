"""The rivals' common loop: the largest metric takes its best free block, until none is wanted.

A block goes through its best relay that has power to spare, and carries both of a user's directions
while they have bits. With a modem, a flow has the highest MCS that its effective SNR allows.
"""

import math
from typing import NamedTuple

import numpy as np

from service.model.modem import Formats
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel


class Radio(NamedTuple):
    density_w: float
    noise_w: Floats  # (subcarriers,)
    max_power_w: Floats  # (nodes,)
    snr_gap: float
    max_nats: float
    bits_per_nat: float
    formats: Formats  # Empty without a modem.


class _Grants(NamedTuple):
    bits: Floats  # (flows,)
    mcs: Ints  # (flows,)
    columns: Ints  # (flows,): the blocks given so far,
    useful_columns: Ints  # and how many of the first ones carry the most.
    eesm_sums: Floats  # (flows, MCSs)


@kernel
def assign_blocks(
    radio: Radio, gains: Floats, need_bits: Floats, weights: Floats, margin: Floats, turn: int
) -> tuple[Ints, Ints, Floats, Floats, Ints]:
    """Each block's user, relay and powers; each flow's bits and MCS. `turn` < 0 goes by metric."""
    users, subcarriers, flows = len(gains) - 1, gains.shape[2], len(need_bits)
    order, rate = _rank_blocks(radio, gains, need_bits)
    counts = np.zeros((3, flows), np.int32)
    sums = np.zeros((flows, len(radio.formats.eesm_beta)))
    grants = _Grants(np.zeros(flows), counts[0], counts[1], counts[2], sums)
    owner, relay = np.full(subcarriers, -1, np.int32), np.zeros(subcarriers, np.int32)
    power_w, place = np.zeros((subcarriers, 3)), np.zeros((subcarriers, 2), np.int32)
    room_w, cursor = radio.max_power_w.copy(), np.zeros(users, np.int32)
    while True:
        user, most = -1, 0.0
        for other in range(users):
            while cursor[other] < subcarriers and owner[order[other, cursor[other]]] >= 0:
                cursor[other] += 1
            down_w, up_w = _wanted_w(radio, grants, need_bits, room_w, other)
            if cursor[other] < subcarriers and down_w + up_w > 0:
                metric = (down_w > 0) * weights[2 * other] + (up_w > 0) * weights[2 * other + 1]
                metric *= rate[other, order[other, cursor[other]]]
                if turn >= 0 and metric > 0:
                    metric = float(users - (other - turn) % users)
                if metric > most:
                    user, most = other, metric
        if user < 0:
            break
        turn = user + 1 if turn >= 0 else turn
        n, cursor[user] = order[user, cursor[user]], cursor[user] + 1
        down_w, up_w = _wanted_w(radio, grants, need_bits, room_w, user)
        best, snr = -1, (0.0, 0.0)
        for other in range(gains.shape[1]):
            rival = _snrs(
                gains[0, other, n], gains[1 + user, other, n], radio.noise_w[n], down_w, up_w
            )
            is_better = (1 + rival[0]) * (1 + rival[1]) > (1 + snr[0]) * (1 + snr[1])
            if is_better and room_w[1 + users + other] >= down_w + up_w:
                best, snr = other, rival
        if best < 0:
            continue
        owner[n], relay[n], power_w[n, 0], power_w[n, 1] = user, best, down_w, up_w
        room_w[0], room_w[1 + user] = room_w[0] - down_w, room_w[1 + user] - up_w
        room_w[1 + users + best] -= down_w + up_w
        for direction in range(2):
            if power_w[n, direction] > 0:
                flow = 2 * user + direction
                _add_block(radio, grants, flow, snr[direction], margin[flow])
                place[n, direction] = grants.columns[flow]
    for n in range(subcarriers):  # Blocks that only drag an MCS down are switched off.
        is_useful = False
        for direction in range(2):
            is_useful |= 0 < place[n, direction] <= grants.useful_columns[2 * owner[n] + direction]
        power_w[n, 2] = is_useful * (power_w[n, 0] + power_w[n, 1])
        for direction in range(2):
            power_w[n, direction] *= (
                place[n, direction] <= grants.useful_columns[2 * owner[n] + direction]
            )
    return owner, relay, power_w, grants.bits, grants.mcs


@kernel
def _snrs(
    bs_gain: float, user_gain: float, noise_w: float, down_w: float, up_w: float
) -> tuple[float, float]:
    heard_down, heard_up = bs_gain * down_w / noise_w, user_gain * up_w / noise_w
    amplification = (down_w + up_w) / (noise_w * (heard_down + heard_up + 1))
    onward_down, onward_up = user_gain * amplification, bs_gain * amplification
    return heard_down * onward_down / (1 + onward_down), heard_up * onward_up / (1 + onward_up)


@kernel
def _rank_blocks(radio: Radio, gains: Floats, need_bits: Floats) -> tuple[Ints, Floats]:
    """Each user's blocks from the best down, and their nats in one direction."""
    users, subcarriers, density_w = len(gains) - 1, gains.shape[2], radio.density_w
    order, rate = np.zeros((users, subcarriers), np.int32), np.zeros((users, subcarriers))
    for user in range(users):
        if need_bits[2 * user] + need_bits[2 * user + 1] == 0:
            continue
        snr = rate[user]
        for relay in range(gains.shape[1]):
            for n in range(subcarriers):
                hops = gains[0, relay, n], gains[1 + user, relay, n]
                snr[n] = max(snr[n], _snrs(hops[0], hops[1], radio.noise_w[n], density_w, 0.0)[0])
        ascending = np.argsort(snr)
        for n in range(subcarriers):
            order[user, n] = ascending[subcarriers - 1 - n]
            rate[user, n] = min(math.log1p(snr[n] / radio.snr_gap), radio.max_nats)
    return order, rate


@kernel
def _wanted_w(
    radio: Radio, grants: _Grants, need_bits: Floats, room_w: Floats, user: int
) -> tuple[float, float]:
    """The two senders' powers on the user's next block."""
    down = grants.bits[2 * user] < need_bits[2 * user] and room_w[0] >= radio.density_w
    up = grants.bits[2 * user + 1] < need_bits[2 * user + 1] and room_w[1 + user] >= radio.density_w
    return down * radio.density_w, up * radio.density_w


@kernel
def _add_block(radio: Radio, grants: _Grants, flow: int, snr: float, margin: float) -> None:
    formats, columns = radio.formats, grants.columns[flow] + 1
    grants.columns[flow] = columns
    if len(formats.eesm_beta) == 0:
        grants.bits[flow] += radio.bits_per_nat * min(
            math.log1p(snr / radio.snr_gap), radio.max_nats
        )
        grants.useful_columns[flow] = columns
    for mcs, beta in enumerate(formats.eesm_beta):
        grants.eesm_sums[flow, mcs] += math.exp(-snr / beta)
        effective = -beta * math.log(grants.eesm_sums[flow, mcs] / columns)
        bits = formats.cycles * formats.block_bits[mcs, columns]
        if effective >= margin * formats.snr[mcs, columns] and bits > grants.bits[flow]:
            grants.bits[flow], grants.mcs[flow], grants.useful_columns[flow] = bits, mcs, columns
