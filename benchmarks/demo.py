"""The README's picture and its figures, on two seeds in place of eight. `make demo` runs it."""

import functools
from pathlib import Path

from benchmarks.closed_loop import estimate, mean
from benchmarks.dial import FAIR, HEADLINE_LOAD, OURS, downloads, draw, over_rivals
from benchmarks.macro_runs import RADIOS, RUN_S, by_seed
from benchmarks.support import markdown_table

SEEDS, PICTURE = 2, Path("out/headline.png")
NAME = "/grants, 2.5 ms"


def _rows(found):
    for radio in RADIOS:
        named = {"Proportional fair": found[radio, FAIR]}
        for loss, delay_s in OURS[NAME][2]:
            named[f"/grants, loss {loss:g}, delay {delay_s:g} s"] = found[
                radio, NAME, loss, delay_s
            ]
        for name, rows in named.items():
            yield [
                radio,
                name,
                *(f"{mean(rows, f'supply.{figure}'):.0f}" for figure in ("mean_w", "floor_w")),
                f"{mean(rows, 'download_bps') / 1e6:.0f}",
                estimate([sum(over_rivals(found, radio, rows)) / len(rows)], 2),
            ]


def main():
    print("Emulating a macro cell under /grants and its rivals; this takes about a minute.")
    job = functools.partial(downloads, variants={NAME: OURS[NAME]})
    loads = by_seed(job, [HEADLINE_LOAD], SEEDS, RUN_S)
    PICTURE.parent.mkdir(exist_ok=True)
    draw(loads, PICTURE)
    header = ["Radio", "Scheduler", "W", "Floor, W", "Mbit/s", "Over the rivals, above the floor"]
    print(markdown_table(header, _rows(loads[HEADLINE_LOAD])))
    print(f"\nSee {PICTURE}. For the same in a stack that others wrote, run make ns3.")


if __name__ == "__main__":
    main()
