"""What a sweep gives: its rows, their summary, and a figure."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from service.lab.emulator.result import Row
from service.lab.emulator.schedulers import described
from service.lab.plots.style import house_style
from service.lab.sweep.figure import draw_sweep, leading_figures
from service.lab.sweep.statistics import summarise
from service.lab.text import si, table

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Sweep:
    """`str()` gives the table that `mtwf sweep` prints."""

    def __init__(self, settings: Sequence[str], rows: Sequence[Row]) -> None:
        self._settings, self._rows = settings, rows

    def rows(self) -> list[Row]:
        """One for each run: the varied settings, the seed, and an emulation's row."""
        return [dict(row) for row in self._rows]

    def summary(self) -> list[Row]:
        """For each combination, scheduler and `figure`: `seeds`, `mean`, `low_95` and `high_95`."""
        return summarise(self._rows, self._settings)

    def plot(self, *figures: str) -> Figure:
        """These of the rows' figures against the first setting; by default, the leading ones."""
        summary = self.summary()
        with house_style():
            return draw_sweep(summary, self._settings, figures or list(leading_figures(summary)))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write runs.csv, summary.csv and sweep.png."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        _write_csv(self._rows, Path(folder, "runs.csv"))
        _write_csv(self.summary(), Path(folder, "summary.csv"))
        with house_style():
            self.plot().savefig(Path(folder, "sweep.png"))

    def __str__(self) -> str:
        summary, cells = self.summary(), dict[tuple[str, ...], dict[str, str]]()
        shown = leading_figures(summary)
        for row in (row for row in summary if row["figure"] in shown):
            place = *(str(row[name]) for name in self._settings), described(row["scheduler"]).label
            cells.setdefault(place, {})[row["figure"]] = _estimate(row, shown[row["figure"]].unit)
        header = [*self._settings, "scheduler", *(figure.title for figure in shown.values())]
        rows = [[*place, *(own.get(name, "-") for name in shown)] for place, own in cells.items()]
        seeds = len({row["seed"] for row in self._rows})
        key = f"Means over {seeds} seeds, with 95 % confidence intervals."
        text = table(header, rows, text_columns=len(self._settings) + 1)
        return f"{text}\n\n{key if seeds > 1 else 'One seed gives no confidence intervals.'}"


def _estimate(row: Row, unit: str) -> str:
    def text(value: float, digits: int) -> str:
        return si(value, unit, digits) if unit else f"{value:.{digits}g}"

    if row["mean"] is None:
        return "late" if unit == "s" else "-"
    margin = "" if row["high_95"] is None else f" +- {text(row['high_95'] - row['mean'], 2)}"
    return text(row["mean"], 3) + margin


def _write_csv(rows: Sequence[Row], path: Path) -> None:
    def cell(value: Any) -> Any:
        """A spreadsheet would run such text as a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value

    names = list(dict.fromkeys(name for row in rows for name in row))
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([names, *([cell(row.get(n)) for n in names] for row in rows)])
