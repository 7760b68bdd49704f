"""/grants as the scheduler of a Sionna SYS cell, beside Sionna's own. Takes a URL, or none.

It needs the extra `sionna`, and sionna_air.py, sionna_rival.py and station_meter.py next to it.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import sionna_air as cell
import torch
from sionna_air import SLOT_S, USERS, Air
from sionna_rival import proportional_fair
from station_meter import Meter, Sleep, estimate, profile

import mtwf

SEEDS, RADIOS = range(101, 106), ("3gpp", "4t4r")
FRAME, GROUP_BLOCKS = cell.PATTERN, 8
CARRIER = cell.CARRIER | {
    "slots": FRAME,
    "pattern": cell.PATTERN,
    "control": {"k1": cell.K1, "harq_processes": cell.PROCESSES},
    "mcs_table": cell.MCS_TABLE,
    "target_bler": cell.TARGET_BLER,
    "data_elements_per_block": cell.DATA_ELEMENTS,
    "allocation": "groups",
    "subband_blocks": GROUP_BLOCKS,
    "power_range_by_modulation_db": [6, 3, 0, 0],
}
RADIO = {"bs_max_power_w": cell.MAX_POWER_W, "user_max_power_w": 0.2}
OUTER_LOOP_STEP_DB = 0.5
GATHERING = "The same, every 20 ms"
RIVAL_SETTINGS = ((0.1, True), (0.02, True), (0.02, False))  # Its target, and if repeats wake it.


def grants(client: mtwf.Client, air: Air, radio: str, burst_share: float = 0.35) -> list[Sleep]:
    """One call for each frame: reports, queues and lost blocks go in, and grants come out."""
    supply = {"bs": profile(radio, cell.MAX_POWER_W), "burst_share": burst_share}
    client.state, margin_db, sleeps = None, np.zeros(USERS), []
    for first_slot in range(0, cell.SLOTS, len(FRAME)):
        now_s = first_slot * SLOT_S
        for block in air.hear_feedback(first_slot):
            margin_db[block.user] += OUTER_LOOP_STEP_DB * (block.is_lost - block.stated_bler)
        queues = [air.queue(user, first_slot) for user in range(USERS)]
        lost = {str(n): block for n, block in enumerate(air.lost)}
        answer = client.grants(
            carrier=CARRIER | {"first_slot": first_slot},
            radio=RADIO,
            supply=supply,
            users=[
                {
                    "id": str(user),
                    "paths": [{"downlink_sinr_db": subband_db(snr)}],
                    "doppler_hz": air.channel.doppler_hz[user],
                    "report_age_s": SLOT_S,
                    "downlink_margin_db": margin_db[user],
                    "downlink_busy_processes": sum(b.user == user for _, b in air.awaited),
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
                block.stated_bler = grant.bler
            else:
                block = lost[grant.retransmission]
            blocks = [b for b in range(cell.BLOCKS) if b // GROUP_BLOCKS in (grant.groups or ())]
            feedback = first_slot + (grant.feedback_slot or 0)
            air.send(block, first_slot + grant.slot, blocks, grant.power_w, feedback)
        sleeps += [Sleep(now_s + s.start_s, s.duration_s, s.level) for s in answer.sleep or ()]
    return sleeps


def subband_db(snr: cell.Floats) -> list[float]:
    subbands = np.split(snr, range(GROUP_BLOCKS, cell.BLOCKS, GROUP_BLOCKS))
    return [10 * np.log10(subband.mean()) for subband in subbands]


class Result(NamedTuple):
    above_floor_w: float
    delays_s: list[float]  # Infinite for a packet that is late.
    first_tries: list[tuple[float, bool]]


def result_of(air: Air, radio: str, sleeps: list[Sleep] | None = None) -> Result:
    packets = (packet for of_user in air.packets for packet in of_user)
    return Result(
        air.meter.mean_w(profile(radio, cell.MAX_POWER_W), sleeps) - floor_w(radio),
        [packet.delay_s if packet.delay_s <= packet.budget_s else np.inf for packet in packets],
        air.first_tries,
    )


def floor_w(radio: str) -> float:
    return Meter(CARRIER, cell.MAX_POWER_W, cell.SLOTS).mean_w(profile(radio, cell.MAX_POWER_W))


def run_seed(seed: int, url: str | None) -> dict[tuple[str, str], Result]:
    """By radio and scheduler. The gathering rival has the best of its settings, with hindsight."""
    torch.set_num_threads(1)
    phy, channel, found = cell.phy_abstraction(), cell.urban_macro_channel(seed), {}
    proportional_fair(plain := Air(channel, phy, seed))
    gathering = [Air(channel, phy, seed) for _ in RIVAL_SETTINGS]
    for air, setting in zip(gathering, RIVAL_SETTINGS, strict=True):
        proportional_fair(air, cell.SIGNAL_PERIOD, *setting)
    with mtwf.connect(url, in_process=url is None) as client:
        for radio in RADIOS:
            found[radio, "Proportional fair"] = result_of(plain, radio)
            found[radio, GATHERING] = min(
                (result_of(air, radio) for air in gathering),
                key=lambda own: (np.isfinite(own.delays_s).mean() < 0.98, own.above_floor_w),
            )
            sleeps = grants(client, air := Air(channel, phy, seed), radio)
            found[radio, "`/grants`"] = result_of(air, radio, sleeps)
    return found


def table_row(radio: str, name: str, runs: list[Result], rivals: list[Result]) -> str:
    above_w, rival_w = ([run.above_floor_w for run in own] for own in (runs, rivals))
    delays_ms = 1e3 * np.concatenate([run.delays_s for run in runs])
    in_time_ms = delays_ms[np.isfinite(delays_ms)]
    stated, lost = np.mean([first_try for run in runs for first_try in run.first_tries], axis=0)
    return (
        f"| `{radio}`, {floor_w(radio):.0f} W | {name} | {floor_w(radio) + np.mean(above_w):.0f} W "
        f"| {estimate(np.divide(above_w, rival_w))} | {np.isfinite(delays_ms).mean():.1%} "
        f"| {in_time_ms.mean():.1f} / {np.percentile(in_time_ms, 99):.0f} "
        f"| {lost:.1%} / {stated:.1%} |"
    )


def main() -> None:
    with ProcessPoolExecutor() as pool:
        seeds = list(pool.map(partial(run_seed, url=next(iter(sys.argv[1:]), None)), SEEDS))
    print(
        "| Radio, and its floor | Scheduler | Supply | Over the gathering rival, above the floor "
        "| Packets in time | Delay: mean / 99th percentile, ms | First tries lost / stated |"
    )
    print("|---" * 7 + "|")
    for radio, name in seeds[0]:
        runs, rivals = ([found[radio, own] for found in seeds] for own in (name, GATHERING))
        print(table_row(radio, name, runs, rivals))


if __name__ == "__main__":
    main()
