"""What a sweep gives: its rows, their summary, and a figure."""

import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from service.lab.emulator.headline import is_same_traffic
from service.lab.emulator.result import Row, write_csv
from service.lab.emulator.schedulers import described
from service.lab.plots.style import house_style
from service.lab.report import Report, Table
from service.lab.sweep.figure import draw_sweep, leading_figures, setting_title
from service.lab.sweep.statistics import summarise
from service.lab.text import si

ENERGY_FIGURES = ("supply.mean_w", "amplifier_j_per_bit")


class Sweep:
    """`str()` gives the table that `mtwf sweep` prints."""

    def __init__(
        self, settings: Sequence[str], rows: Sequence[Row], packets: Sequence[Row] = ()
    ) -> None:
        self._settings, self._rows, self._packets = settings, rows, packets

    def rows(self) -> list[Row]:
        """One for each run: the varied settings, the seed, and an emulation's row."""
        return [dict(row) for row in self._rows]

    def packets(self) -> list[Row]:
        """With `records`: the varied settings and the seed, before each of an emulation's."""
        return [dict(row) for row in self._packets]

    def summary(self) -> list[Row]:
        """For each combination, scheduler and `figure`: `seeds`, `mean`, `low_95` and `high_95`;
        and its `ratio` to the first scheduler's, from `ratio_low_95` to `ratio_high_95`."""
        return summarise(self._rows, self._settings)

    def plot(self, *figures: str) -> Figure:
        """These of the rows' figures against the first setting; by default, the leading ones."""
        summary = self.summary()
        with house_style():
            return draw_sweep(summary, self._settings, figures or list(leading_figures(summary)))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write runs.csv, summary.csv and sweep.png; and with `records`, packets.csv."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        write_csv(self._rows, Path(folder, "runs.csv"))
        write_csv(self.summary(), Path(folder, "summary.csv"))
        if self._packets:
            write_csv(self._packets, Path(folder, "packets.csv"))
        with house_style():
            self.plot().savefig(Path(folder, "sweep.png"))

    def __str__(self) -> str:
        summary, groups = self.summary(), dict[tuple[str, ...], dict[str, Row]]()
        for row in summary:
            place = *(str(row[name]) for name in self._settings), described(row["scheduler"]).label
            groups.setdefault(place, {})[row["figure"]] = row
        shown, text_columns = leading_figures(summary), len(self._settings) + 1
        header = [*map(setting_title, self._settings), "scheduler"]
        header += [figure.title for figure in shown.values()]
        means = [
            [*place, *(_estimate(own[n], s.unit) if n in own else "-" for n, s in shown.items())]
            for place, own in groups.items()
        ]
        first = described(self._rows[0]["scheduler"]).label
        ratios = [
            [*place, *(_ratio(own, name) for name in shown)]
            for place, own in groups.items()
            if place[-1] != first
        ]
        seeds = len({row["seed"] for row in self._rows})
        key = f"Means over {seeds} seeds, with 95 % confidence intervals."
        parts = [
            Table("", header, means, text_columns),
            Table(f"Each over {first}, seed by seed", header, ratios, text_columns),
        ]
        return Report(
            "", key if seeds > 1 else "One seed gives no confidence intervals.", parts
        ).text()


def _ratio(figures: dict[str, Row], name: str) -> str:
    row, carried = figures.get(name, {}), figures.get("carried_bps", {}).get("ratio")
    if row.get("ratio") is None:
        return "-"
    if name in ENERGY_FIGURES and not is_same_traffic(carried or 0):
        return "other traffic"
    margin = (
        "" if row["ratio_high_95"] is None else f" +- {row['ratio_high_95'] - row['ratio']:.2f}"
    )
    return f"{row['ratio']:.2f}{margin}"


def _estimate(row: Row, unit: str) -> str:
    def text(value: float, digits: int) -> str:
        return si(value, unit, digits) if unit else f"{value:.{digits}g}"

    if row["mean"] is None:
        return "late" if unit == "s" else "-"
    margin = "" if row["high_95"] is None else f" +- {text(row['high_95'] - row['mean'], 2)}"
    return text(row["mean"], 3) + margin
