"""Sionna's proportional fair and link adaptation, fitted to the queues of sionna_air.py."""

from itertools import count

import numpy as np
import sionna_air as cell
import torch
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
from sionna.sys import EESM, OuterLoopLinkAdaptation, PFSchedulerSUMIMO
from sionna_air import BLOCKS, USERS, Air, Floats

ROUNDS = 3  # A user's MCS goes by its blocks, and the number of those by its MCS.


def proportional_fair(
    air: Air, cycle_slots: int = 1, target_bler: float = cell.TARGET_BLER, repeats_wake: bool = True
) -> None:
    """Every `cycle_slots` it starts to send, and goes on until nothing waits. A lost block starts
    it too, or else waits for the next cycle."""
    scheduler, eesm, sizes = PFSchedulerSUMIMO(USERS, BLOCKS, 1), EESM(), block_sizes()
    adaptation = OuterLoopLinkAdaptation(air.phy, USERS, target_bler)
    mcs, results = torch.zeros(USERS, dtype=torch.int32), [list[int]() for _ in range(USERS)]
    sent_bits, is_active = np.zeros(USERS), False

    for slot in range(cell.SLOTS):
        for block in air.hear_feedback(slot):
            results[block.user].append(not block.is_lost)
        is_active |= slot % cycle_slots == 0 or (repeats_wake and bool(air.lost))
        if not is_active or cell.PATTERN[slot % len(cell.PATTERN)] != "D":
            continue
        queues = [air.queue(user, slot) for user in range(USERS)]
        if not (air.lost or any(queues)):
            is_active = False
            continue

        report = torch.tensor(air.channel.snr[max(slot - 1, 0)].T)[None]
        scheduler(torch.tensor(sent_bits), torch.log2(1 + report))
        repeats = {block.user: block for block in reversed(air.lost)}
        shares = [list(range(BLOCKS))] * USERS
        for _ in range(ROUNDS):
            own = torch.tensor(
                [np.isin(range(BLOCKS), s or range(BLOCKS)).tolist() for s in shares]
            )
            effective = eesm((report * own.T)[..., None], mcs, cell.MCS_TABLE)
            feedback = torch.tensor([heard.pop(0) if heard else -1 for heard in results])
            mcs = adaptation(own.sum(1) * cell.DATA_ELEMENTS, feedback, effective, **cell.PDSCH)
            wanted = [
                len(repeats[user].snr_sum)
                if user in repeats
                else int(sizes[mcs[user]].searchsorted(sum(p.unsent_bits for p in queues[user])))
                for user in range(USERS)
            ]
            shares = share_blocks(scheduler.pf_metric[0].numpy(), wanted, list(repeats), slot)

        sent_bits = np.zeros(USERS)
        for user, blocks in enumerate(shares):
            if not blocks or (user in repeats and len(blocks) < wanted[user]):
                continue
            index, width = int(mcs[user]), len(blocks)
            bits = int(sizes[index, width])
            block = repeats.get(user) or air.new_block(queues[user], user, index, width, bits)
            block.stated_bler = target_bler
            air.send(block, slot, blocks, cell.MAX_POWER_W * width / BLOCKS, feedback_slot(slot))
            sent_bits[user] = block.bits


def feedback_slot(slot: int) -> int:
    return next(n for n in count(slot + cell.K1) if cell.PATTERN[n % len(cell.PATTERN)] == "U")


def block_sizes() -> Floats:
    """The bits of a transport block, by MCS and by resource blocks from 0."""
    order, rate = decode_mcs_index(torch.arange(28)[:, None], cell.MCS_TABLE, is_pusch=False)
    coded_bits = order * cell.DATA_ELEMENTS * torch.arange(1, BLOCKS + 1)
    order, rate = order.expand_as(coded_bits), rate.expand_as(coded_bits)
    bits, *_ = calculate_tb_size(order, rate, num_coded_bits=coded_bits, return_cw_length=False)
    return np.pad(np.asarray(bits.numpy(), float), ((0, 0), (1, 0)))


def share_blocks(metric: Floats, wanted: list[int], first: list[int], slot: int) -> list[list[int]]:
    """Sionna assumes full buffers. Here a block goes to the best user that still wants one."""
    shares: list[list[int]] = [[] for _ in wanted]
    free = set(cell.free_blocks(slot))
    blocks, users = np.unravel_index(np.argsort(-metric, axis=None), metric.shape)
    pairs = zip(blocks.tolist(), users.tolist(), strict=True)
    # Repeats go first, one by one, since a part of its blocks is of no use to one.
    for block, user in sorted(pairs, key=lambda pair: [*first, pair[1]].index(pair[1])):
        if block in free and len(shares[user]) < wanted[user]:
            free.remove(block)
            shares[user].append(block)
    return shares
