"""Sionna's proportional fair and link adaptation, fitted to the queues of sionna_air.py."""

from itertools import pairwise

import numpy as np
import sionna_air as cell
import torch
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
from sionna.sys import EESM, OuterLoopLinkAdaptation, PFSchedulerSUMIMO
from sionna_air import BLOCKS, SLOT_S, USERS, Air, Floats


def proportional_fair(air: Air, cycle_slots: int = 1, power_db: float = 0.0) -> None:
    """Every `cycle_slots` it starts to send, and goes on until nothing waits. Its power
    density is `power_db` above the even one."""
    scheduler, eesm, sizes = PFSchedulerSUMIMO(USERS, BLOCKS, 1), EESM(), block_sizes()
    adaptation = OuterLoopLinkAdaptation(air.phy, USERS, cell.TARGET_BLER)
    density = 10 ** (power_db / 10)
    mcs, widths = torch.zeros(USERS, dtype=torch.int32), np.full(USERS, BLOCKS)
    feedback, decoded_bits, is_active = np.full(USERS, -1), np.zeros(USERS), False

    for slot in range(cell.SLOTS):
        is_active |= slot % cycle_slots == 0
        if not is_active or cell.PATTERN[slot % len(cell.PATTERN)] != "D":
            continue
        queues = [air.queue(user, slot) for user in range(USERS)]
        if not (air.lost or any(queues)):
            is_active = False
            continue

        report = torch.tensor(density * air.channel.snr[max(slot - 1, 0)].T)[None]
        scheduler(torch.tensor(decoded_bits), torch.log2(1 + report))
        effective = eesm(report[..., None], mcs, cell.MCS_TABLE)
        elements = torch.tensor(widths * cell.DATA_ELEMENTS)
        mcs = adaptation(elements, torch.tensor(feedback), effective, **cell.PDSCH)

        repeats = {block.user: block for block in air.lost}
        wanted = [
            len(repeats[user].snr_sum)
            if user in repeats
            else int(np.searchsorted(sizes[mcs[user]], sum(p.unsent_bits for p in queues[user])))
            for user in range(USERS)
        ]
        shares = share_blocks(scheduler.pf_metric[0].numpy(), wanted, first=list(repeats))
        feedback, decoded_bits = np.full(USERS, -1), np.zeros(USERS)
        for user, blocks in enumerate(shares):
            if not blocks:
                continue
            index, widths[user] = int(mcs[user]), len(blocks)
            block = repeats.get(user) or air.new_block(
                queues[user], user, index, len(blocks), int(sizes[index, len(blocks)])
            )
            power_w = density * cell.MAX_POWER_W * len(blocks) / BLOCKS
            is_lost = air.send(block, slot, blocks, power_w, cell.TARGET_BLER)
            decoded_bits[user] = 0 if is_lost else block.bits
            if block.tries == 1:
                feedback[user] = not is_lost
    sleep_with_hindsight(air)


def block_sizes() -> Floats:
    """The bits of a transport block, by MCS and by resource blocks from 0."""
    order, rate = decode_mcs_index(torch.arange(28)[:, None], cell.MCS_TABLE, is_pusch=False)
    coded_bits = order * cell.DATA_ELEMENTS * torch.arange(1, BLOCKS + 1)
    order, rate = order.expand_as(coded_bits), rate.expand_as(coded_bits)
    bits, *_ = calculate_tb_size(order, rate, num_coded_bits=coded_bits, return_cw_length=False)
    return np.pad(np.asarray(bits.numpy(), float), ((0, 0), (1, 0)))


def share_blocks(metric: Floats, wanted: list[int], first: list[int]) -> list[list[int]]:
    """Sionna assumes full buffers. Here a block goes to the best user that still wants one."""
    shares: list[list[int]] = [[] for _ in wanted]
    free = set(range(BLOCKS))
    blocks, users = np.unravel_index(np.argsort(-metric, axis=None), metric.shape)
    # Repeats go first. They all fit, as they were in one slot before.
    for block, user in sorted(
        zip(blocks, users, strict=True), key=lambda pair: pair[1] not in first
    ):
        if block in free and len(shares[user]) < wanted[user]:
            free.remove(block)
            shares[user].append(int(block))
    return shares


def sleep_with_hindsight(air: Air) -> None:
    """Sionna has no sleep, so each silence is filled with the sleeps that would have paid."""
    sent = np.flatnonzero(air.radiated_w).tolist()
    for last, following in zip([-1, *sent], [*sent, cell.SLOTS], strict=True):
        start_s, silence_s = (last + 1) * SLOT_S, (following - last - 1) * SLOT_S
        rest_s = silence_s % cell.MAX_SLEEP_S
        count = int(silence_s // cell.MAX_SLEEP_S)
        count += rest_s * (cell.IDLE_W - cell.SLEEP_W) > cell.TRANSITION_J
        if silence_s >= cell.MIN_SLEEP_S - 1e-9:
            asleep_s = min(silence_s, count * cell.MAX_SLEEP_S)
            edges_s = np.linspace(start_s, start_s + asleep_s, count + 1).tolist()
            air.sleeps_s += pairwise(edges_s)
