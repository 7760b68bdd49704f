"""Runs ns-3's LTE cell under each scheduler, and writes results.json. `make ns3` starts it."""

import argparse
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from adapter import Grants, Guided
from lte_cell import BLOCKS, CAP_W, Cell, Orders, simulate
from rivals import CellDtx, stock
from station_meter import Sleep, estimate, profile

import mtwf

Row = dict[str, Any]

RADIOS, FIRST_SEED, DOPPLER_HZ = ("3gpp", "4t4r"), 101, 5.0
PLANNERS: dict[str, type[Guided | Grants]] = {"guided": Guided, "grants": Grants}
DTX_SETTINGS = ((20, 0), (40, 0), (40, 2), (60, 0))  # Its cycle and its inactivity, in subframes.
LEAST_IN_TIME_SHARE, BURST_SHARE = 0.98, 0.35


def write_fading(path: Path, seed: int) -> None:
    """Rayleigh, for 10 s and with 100 ns of delay spread: in dB, with a row for each block."""
    rng, waves = np.random.default_rng(seed), 64
    by_block = np.outer(180e3 * np.arange(BLOCKS), rng.exponential(100e-9, waves))
    by_time = np.outer(DOPPLER_HZ * np.cos(2 * np.pi * rng.random(waves)), np.arange(0, 10, 0.001))
    channel = np.exp(2j * np.pi * (by_block + rng.random(waves))) @ np.exp(2j * np.pi * by_time)
    np.savetxt(path, 10 * np.log10(np.abs(channel) ** 2 / waves), "%.1f")


def play(flags: argparse.Namespace, seed: int, scheduler: Callable[[Cell], Orders]) -> Cell:
    given = {"seconds": flags.seconds, "RngRun": seed}
    given["ns3::PipedScheduler::Stock"] = int(not isinstance(scheduler, Grants))
    if flags.fading:
        given["fading"] = flags.output / f"fading-{seed}.txt"
    cell = Cell(flags.seconds, DOPPLER_HZ * flags.fading)
    simulate(flags.program, given, cell, scheduler)
    return cell


def figures(cell: Cell, radio: str, sleeps: list[Sleep] | None = None) -> Row:
    """The rivals are credited with ideal sleep. A planner has only the sleeps that it ordered."""
    return {
        "supply_w": cell.meter.mean_w(profile(radio, CAP_W), sleeps),
        "floor_w": Cell(cell.seconds).meter.mean_w(profile(radio, CAP_W)),
        "tcp_bps": float(np.mean(cell.files_bps)),
        "in_time_share": len(cell.delays_in_time_s) / cell.packets,
        "median_delay_s": float(np.median(cell.delays_in_time_s)),
    }


def run_rivals(flags: argparse.Namespace, seed: int) -> dict[tuple[str, str], Row]:
    """A rival does not know its radio, so one run serves for all."""
    plain, found = play(flags, seed, stock), {}
    cycles = {setting: play(flags, seed, CellDtx(*setting)) for setting in DTX_SETTINGS}
    for radio in flags.radios:
        found[radio, "stock"] = figures(plain, radio)
        found[radio, "cell-dtx"] = min(
            (figures(cell, radio) | {"setting": setting} for setting, cell in cycles.items()),
            key=lambda row: (max(LEAST_IN_TIME_SHARE - row["in_time_share"], 0), row["supply_w"]),
        )
    return found


def run_planners(flags: argparse.Namespace, seed: int) -> dict[tuple[str, str], Row]:
    found = {}
    for radio in flags.radios:
        supply = {"bs": profile(radio, CAP_W), "burst_share": BURST_SHARE}
        supply |= {name: vars(flags)[name] for name in ("max_throughput_loss", "max_added_delay_s")}
        for name, kind in PLANNERS.items():
            with mtwf.connect(flags.url, in_process=flags.url is None) as client:
                planner = kind(client, supply, flags.frame_ms)
                found[radio, name] = figures(play(flags, seed, planner), radio, planner.sleeps)
    return found


def table_lines(rows: dict[tuple[str, str], list[Row]]) -> Iterator[str]:
    def column(radio: str, name: str, figure: str) -> Any:
        return np.array([row[figure] for row in rows[radio, name]])

    yield (
        "| Radio, and its floor | Scheduler | Supply | Over cell DTX | The same, above the floor "
        "| TCP, Mbit/s | Of the stock scheduler's | Packets in time | Their median delay |"
    )
    yield "|---" * 9 + "|"
    for radio, name in sorted(rows, key=lambda key: RADIOS.index(key[0])):
        own, rival = (partial(column, radio, scheduler) for scheduler in (name, "cell-dtx"))
        above = (own("supply_w") - own("floor_w")) / (rival("supply_w") - own("floor_w"))
        yield (
            f"| `{radio}`, {own('floor_w').mean():.0f} W | `{name}` "
            f"| {own('supply_w').mean():.0f} W "
            f"| {estimate(own('supply_w') / rival('supply_w'))} | {estimate(above)} "
            f"| {own('tcp_bps').mean() / 1e6:.1f} "
            f"| {estimate(own('tcp_bps') / column(radio, 'stock', 'tcp_bps'))} "
            f"| {own('in_time_share').mean():.1%} | {1e3 * own('median_delay_s').mean():.0f} ms |"
        )


def read_flags() -> argparse.Namespace:
    parser = argparse.ArgumentParser(formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    add = parser.add_argument
    add("program", type=Path, help="cell.cc, compiled")
    add("--output", type=Path, default=Path("out/ns3"), help="the folder for the results")
    add("--seeds", type=int, default=5, help="how many")
    add("--seconds", type=float, default=6.6, help="of each run, which has a download a second")
    add("--radios", nargs="+", choices=RADIOS, default=RADIOS, help="results.json has the first")
    add("--fading", action="store_true", help=f"Rayleigh at {DOPPLER_HZ:g} Hz")
    add("--frame-ms", type=int, default=2, help="a frame's length, and so its answer's time")
    add("--max-throughput-loss", type=float, default=0.1, help="of the supply")
    add("--max-added-delay-s", type=float, default=0.02, help="of the supply")
    add("--url", help="of a running service")
    flags = parser.parse_args()
    for name, least in (("seeds", 1), ("seconds", 1.6), ("frame_ms", 1)):
        if not least <= vars(flags)[name] <= 1000:
            parser.error(f"--{name.replace('_', '-')}: must be from {least} to 1000")
    return flags


def main() -> None:
    flags, rows = read_flags(), dict[tuple[str, str], list[Row]]()
    seeds = range(FIRST_SEED, FIRST_SEED + flags.seeds)
    flags.output.mkdir(parents=True, exist_ok=True)
    for seed in seeds if flags.fading else ():
        write_fading(flags.output / f"fading-{seed}.txt", seed)
    with ProcessPoolExecutor() as pool:
        jobs = [
            (s, pool.submit(run, flags, s)) for s in seeds for run in (run_rivals, run_planners)
        ]
        for done, (seed, job) in enumerate(jobs, 1):
            for (radio, name), row in job.result().items():
                key = {"scheduler": name, "seed": seed, "radio": radio}
                rows.setdefault((radio, name), []).append(key | row)
            print(f"{done} of {len(jobs)} parts are done", flush=True)
    for radio in flags.radios:
        name = "results.json" if radio == flags.radios[0] else f"results-{radio}.json"
        own = [row for key, listed in rows.items() if key[0] == radio for row in listed]
        (flags.output / name).write_text(json.dumps(own, indent=1), encoding="utf-8")
    print("", *table_lines(rows), sep="\n")


if __name__ == "__main__":
    main()
