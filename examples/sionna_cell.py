"""/grants as the scheduler of a Sionna SYS cell, beside Sionna's own. Takes a URL, or none.

It needs the extra `sionna`, and sionna_air.py and sionna_rival.py next to it.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import sionna_air as cell
import torch
from sionna_air import SLOT_S, USERS, Air
from sionna_rival import proportional_fair

import mtwf

SEEDS = (1, 2, 3)
FRAME, SUBBAND_BLOCKS = 4 * cell.PATTERN, 8
CARRIER = {
    "resource_blocks": cell.BLOCKS,
    "subcarrier_spacing_hz": cell.SPACING_HZ,
    "slots": FRAME,
    "mcs_table": cell.MCS_TABLE,
    "target_bler": cell.TARGET_BLER,
    "data_elements_per_block": cell.DATA_ELEMENTS,
    "subband_blocks": SUBBAND_BLOCKS,
}
RADIO = {
    "bs_max_power_w": cell.MAX_POWER_W,
    "bs_efficiency": cell.EFFICIENCY,
    "user_max_power_w": 0.2,
}
SLEEP = {
    "power_w": cell.SLEEP_W,
    "transition_s": cell.MIN_SLEEP_S,
    "transition_j": cell.TRANSITION_J,
}
SUPPLY = {
    "send_w": cell.SEND_W,
    "receive_w": cell.IDLE_W,
    "idle_w": cell.IDLE_W,
    "sleep": [SLEEP],
    "max_sleep_s": cell.MAX_SLEEP_S,
}


def grants(
    client: mtwf.Client, air: Air, burst_share: float = 1.0, outer_loop_step_db: float = 1.0
) -> None:
    """One call for each frame: reports, queues and lost blocks go in, and grants come out."""
    client.state, client.asleep = None, []
    margin_db = np.zeros(USERS)
    for first_slot in range(0, cell.SLOTS, len(FRAME)):
        now_s = first_slot * SLOT_S
        queues = [air.queue(user, first_slot) for user in range(USERS)]
        lost = {str(n): block for n, block in enumerate(air.lost)}
        answer = client.grants(
            carrier=CARRIER,
            radio=RADIO,
            supply={"bs": SUPPLY, "burst_share": burst_share},
            users=[
                {
                    "id": str(user),
                    "paths": [{"downlink_sinr_db": subband_db(snr)}],
                    "doppler_hz": air.channel.doppler_hz[user],
                    "report_age_s": SLOT_S,
                    "downlink_margin_db": margin_db[user],
                }
                for user, snr in enumerate(air.channel.snr[max(first_slot - 1, 0)])
            ],
            services=[
                {
                    "id": str(user),
                    "user": str(user),
                    "max_delay_s": budget_s,
                    "downlink": {
                        "bits": [packet.unsent_bits for packet in queues[user]],
                        "age_s": [now_s - packet.arrival_s for packet in queues[user]],
                    },
                }
                for user, (_, _, budget_s) in enumerate(cell.TRAFFIC)
            ],
            retransmissions=[
                {
                    "id": name,
                    "user": str(block.user),
                    "direction": "downlink",
                    "mcs": block.mcs,
                    "blocks": len(block.snr_sum),
                    "block_bits": block.bits,
                    "tries": block.tries,
                }
                for name, block in lost.items()
            ],
        )
        for grant in answer.grants:
            user = int(grant.user)
            if grant.retransmission is None:
                block = air.new_block(queues[user], user, grant.mcs, grant.blocks, grant.block_bits)
            else:
                block = lost[grant.retransmission]
            blocks = list(range(grant.first_block, grant.first_block + grant.blocks))
            is_lost = air.send(block, first_slot + grant.slot, blocks, grant.power_w, grant.bler)
            if block.tries == 1:
                margin_db[user] += outer_loop_step_db * (is_lost - grant.bler)
        for sleep in answer.sleep or []:
            air.sleeps_s.append((now_s + sleep.start_s, now_s + sleep.start_s + sleep.duration_s))


def subband_db(snr: cell.Floats) -> list[float]:
    subbands = np.split(snr, range(SUBBAND_BLOCKS, cell.BLOCKS, SUBBAND_BLOCKS))
    return [10 * np.log10(subband.mean()) for subband in subbands]


def table_row(name: str, runs: list[Air]) -> str:
    packets = [packet for air in runs for of_user in air.packets for packet in of_user]
    delays_ms = [1e3 * packet.delay_s for packet in packets if packet.delay_s <= packet.budget_s]
    stated, lost = np.mean([first_try for air in runs for first_try in air.first_tries], axis=0)
    return (
        f"| {name} | {', '.join(f'{air.supply_w():.1f}' for air in runs)} "
        f"| {100 * len(delays_ms) / len(packets):.1f} "
        f"| {np.mean(delays_ms):.1f}, {np.percentile(delays_ms, 99):.0f} "
        f"| {100 * lost:.1f}, {100 * stated:.1f} |"
    )


def main() -> None:
    torch.set_num_threads(1)
    phy, channels = cell.phy_abstraction(), {seed: cell.urban_macro_channel(seed) for seed in SEEDS}
    print(
        "| Scheduler | Supply by seed, W | Packets in time, % | Their delay: mean, 99th percentile,"
        " ms | First tries lost, stated, % |\n|---|---|---|---|---|"
    )
    with mtwf.connect(sys.argv[1] if len(sys.argv) > 1 else None) as client:
        schedulers: dict[str, Callable[[Air], None]] = {
            "Proportional fair": proportional_fair,
            "Proportional fair, every 20 ms": partial(proportional_fair, cycle_slots=40),
            "`/grants`": partial(grants, client),
            "`/grants`, burst share 0.35": partial(grants, client, burst_share=0.35),
            "The same, no outer loop": partial(
                grants, client, burst_share=0.35, outer_loop_step_db=0
            ),
        }
        for name, scheduler in schedulers.items():
            runs = []
            for seed, channel in channels.items():
                runs.append(Air(channel, phy, seed))
                scheduler(runs[-1])
            print(table_row(name, runs), flush=True)


if __name__ == "__main__":
    main()
