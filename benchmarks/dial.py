"""Energy against the throughput of downloads on the preset macro: our dial, and the rivals."""

import itertools
from pathlib import Path

import numpy as np

from benchmarks.cells import macro_experiment
from benchmarks.closed_loop import drawn, estimate, mean, ratio
from benchmarks.macro_runs import (
    BURST_SHARE,
    RADIOS,
    RUN_S,
    SEEDS,
    by_seed,
    faults_text,
    on_each_radio,
    ours,
    row,
)
from benchmarks.support import markdown_lines
from service.lab.emulator.schedulers import described
from service.lab.emulator.slotted.rival import RivalSetting
from service.lab.emulator.slotted.tuning import CARRIED_SHARE
from service.lab.plots.style import house_style, new_figure

USERS, LOADS, HEADLINE_LOAD = 10, (0.05, 0.3, 0.5), 0.3
SMALL_TRANSFERS = {"file_bits": 80_000, "files_hz": 100}
# The loss of throughput, and the added delay in s.
DIALS = ((0, 0), (0, 0.0075), (0.5, 0), (0.3, 0.02), (0.7, 0.05))
# A scheduler, its frame in s, and its dials.
OURS = {
    "/grants, 2.5 ms": ("grants", 0.0025, DIALS),
    "/grants, 10 ms": ("grants", 0.01, DIALS[::2]),
    "guided, 2.5 ms": ("guided", 0.0025, DIALS[::2]),
}
CYCLES_SLOTS = (1, 5, 10, 20, 40, 80, 160)
RIVALS = {
    "cell-dtx": [RivalSetting(cycle, by_deadline=True) for cycle in CYCLES_SLOTS],
    "tuned-rule": [
        RivalSetting(cycle, rides, 0, rides, follows_up, True, share, 1, trims_antennas=True)
        for cycle, rides, follows_up, share in itertools.product(
            CYCLES_SLOTS, (False, True), (False, True), (1, 0.5, 0.25)
        )
        if (cycle > 1 or (follows_up and not rides)) and (follows_up or share == 1)
    ],
}
FAIR = "proportional-fair"
RADIO_LABELS = {"3gpp": "3GPP's model", "64t64r": "A measured 64T64R radio"}


def _ours(traffic, seed, run_s, variants):
    found = {}
    for name, (scheduler, frame_s, dials) in variants.items():
        given = traffic | {"run_s": run_s, "frame_s": frame_s, "scheduler": scheduler}
        found[None, name] = ours(USERS, seed, supply=None, **given)
        for radio, (loss, delay_s) in itertools.product(RADIOS, dials):
            dial = {"max_throughput_loss": loss, "max_added_delay_s": delay_s}
            dial["burst_share"] = BURST_SHARE  # For the calls.
            found[radio, name, loss, delay_s] = ours(USERS, seed, supply=radio, **given, **dial)
    return found


def downloads(load, seed, run_s, variants=OURS):
    flow = macro_experiment(USERS, seed, load=load).request["services"][0]["downlink"]
    traffic = {"files_hz": USERS * flow["packet_rate_hz"]}  # So that the load is measured once.
    found = _ours(traffic, seed, run_s, variants)
    for radio, runs in on_each_radio(USERS, seed, run_s=run_s, **traffic).items():
        found[radio, FAIR] = row(runs.rival("", RivalSetting(), sleeps=False))
        for name, settings in RIVALS.items():
            found |= {(radio, name, s): row(runs.rival("", s)) for s in settings}
    return found


def _small_transfers(_, seed, run_s):
    return _ours(SMALL_TRANSFERS, seed, run_s, dict([next(iter(OURS.items()))]))


def front(points):
    """Of pairs of throughput and power, those that no other beats in both, the slowest first."""
    kept = []
    for throughput, power in sorted(points, key=lambda point: (-point[0], point[1])):
        if not kept or power < kept[-1][1]:
            kept.append((throughput, power))
    return np.array(kept[::-1])


def _rival_rows(found, radio, names, seeds=slice(None)):
    """Of the settings that satisfy as many users, and carry as much, as sending at once does."""
    at_once = found[radio, "cell-dtx", RIVALS["cell-dtx"][0]][seeds]
    listed = (found[radio, name, setting][seeds] for name in names for setting in RIVALS[name])
    return [
        rows
        for rows in listed
        if mean(rows, "satisfied_users") >= mean(at_once, "satisfied_users")
        and mean(rows, "carried_bps") >= CARRIED_SHARE * mean(at_once, "carried_bps")
    ]


def over_rivals(found, radio, rows):
    """Seed by seed and above the floor, against that seed's front at the same throughput."""
    for seed, own in enumerate(rows):
        rivals = _rival_rows(found, radio, RIVALS, slice(seed, seed + 1))
        points = [(rival["download_bps"] or 0, rival["above_w"]) for (rival,) in rivals]
        yield own["above_w"] / np.interp(own["download_bps"] or 0, *front(points).T)


def _mean(rows, figure):
    """Over the seeds on which a transfer took place."""
    values = [own[figure] for own in rows if own[figure] is not None]
    return float(np.mean(values)) if values else np.nan


def _dial_columns(found, key):
    _, name, loss, delay_s = key
    promised_s = _mean(found[None, name], "transfer_mean_s") / (1 - loss) + delay_s
    times_s = (_mean(found[key], f"transfer_{figure}_s") for figure in ("mean", "p95"))
    return [f"{1e3 * s:.1f}" for s in (promised_s, *times_s)]


def _dialled(found):
    keys = [key for key in found if key[0] and key[1] in OURS]
    return sorted(keys, key=lambda key: RADIOS.index(key[0]))


def _download_rows(loads):
    for load, found in loads.items():
        for key in _dialled(found):
            radio, rows = key[0], found[key]
            yield [
                f"{100 * load:g} %",
                f"`{radio}`",
                *key[1:],
                drawn(rows),
                f"{_mean(rows, 'download_bps') / 1e6:.0f}",
                ratio(rows, found[radio, FAIR], "download_bps"),
                ratio(rows, found[radio, FAIR], "carried_bps"),
                estimate(over_rivals(found, radio, rows), 2),
                *_dial_columns(found, key),
            ]


def _draw_panel(axes, found, radio):
    def point(rows):
        return _mean(rows, "download_bps") / 1e6, mean(rows, "supply.mean_w")

    for name in RIVALS:
        label, colour, _ = described(name)
        if points := [*map(point, _rival_rows(found, radio, [name]))]:
            axes.plot(*np.transpose(points), ".", color=colour, alpha=0.3)
            axes.plot(*front(points).T, ".-", color=colour, label=label)
    for (name, (scheduler, _, dials)), line in zip(OURS.items(), ("o-", "s--", "^:"), strict=True):
        if (None, name) in found:
            points, colour = (
                [point(found[radio, name, *d]) for d in dials],
                described(scheduler).colour,
            )
            axes.plot(*np.transpose(points), line[0], color=colour, alpha=0.3)
            axes.plot(*front(points).T, line, color=colour, label=name)
    label, colour, _ = described(FAIR)
    axes.plot(*point(found[radio, FAIR]), "D", color=colour, label=label)
    axes.axhline(mean(found[radio, FAIR], "supply.floor_w"), color="#8c8c8c", label="floor")
    axes.set_xlim(left=0)


def draw(loads, path):
    with house_style():
        rows, columns = (len(RADIOS), len(loads)) if len(loads) > 1 else (1, len(RADIOS))
        figure = new_figure(4.4 * columns, 3.3 * rows + 0.5)
        cases = itertools.product(RADIOS, loads.items())
        for (radio, (load, found)), axes in zip(
            cases, figure.subplots(rows, columns).flat, strict=True
        ):
            _draw_panel(axes, found, radio)
            axes.set_title(f"{RADIO_LABELS[radio]}, {100 * load:g} % load")
        figure.supxlabel("Throughput of downloads, Mbit/s", fontsize=11)
        figure.supylabel("Supply, W", fontsize=11)
        handles, labels = axes.get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=3 * columns - 2)
        figure.savefig(path)


def run(seeds=SEEDS, run_s=RUN_S, folder=Path("out/bench")):
    loads = by_seed(downloads, LOADS, seeds, run_s)
    draw(loads, folder / "dial.png")
    draw({HEADLINE_LOAD: loads[HEADLINE_LOAD]}, folder / "headline.png")
    yield f"{USERS} users with downloads of 0.5 MB and calls: {seeds} seeds of {run_s:g} s.\n"
    yield from markdown_lines(
        ["Load", "Proportional fair's use of the blocks", "Its Mbit/s", *RADIOS],
        (
            [f"{100 * load:g} %", f"{100 * mean(found[RADIOS[0], FAIR], 'block_use'):.0f} %"]
            + [f"{_mean(found[RADIOS[0], FAIR], 'download_bps') / 1e6:.0f}"]
            + [drawn(found[radio, FAIR]) for radio in RADIOS]
            for load, found in loads.items()
        ),
    )
    setting = ["Radio", "Scheduler", "Loss", "Added delay, s", "Supply"]
    ratios = ["Mbit/s", "Of proportional fair's", "Of its bits", "Over the rivals, above the floor"]
    times = ["Promised mean, ms", "Mean, ms", "95th percentile, ms"]
    yield ""
    yield from markdown_lines(["Load", *setting, *ratios, *times], _download_rows(loads))
    small = by_seed(_small_transfers, (None,), seeds, run_s)
    yield f"\n{SMALL_TRANSFERS['files_hz']} transfers of 10 kB a second.\n"
    yield from markdown_lines(
        [*setting, *times],
        (
            [f"`{key[0]}`", *key[1:], drawn(small[None][key]), *_dial_columns(small[None], key)]
            for key in _dialled(small[None])
        ),
    )
    yield faults_text(loads, small)
