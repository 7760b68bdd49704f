"""What one emulation gives: its figures, its summary and its report."""

import csv
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from service.lab.report import Report

Row = dict[str, Any]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Emulation:
    """`str()` gives the summary that `mtwf emulate` prints."""

    def __init__(
        self, results: dict[str, Any], report: Report, packets: Sequence[Row] = ()
    ) -> None:
        self.results = results
        """All that results.json holds."""
        self._report, self._packets = report, packets

    def __str__(self) -> str:
        return self._report.text()

    def rows(self) -> list[Row]:
        """For each scheduler, queue model or period. Nested names are joined: `supply.mean_w`."""
        runs = next(self.results[n] for n in ("schedulers", "hours", "runs") if n in self.results)
        return [dict(_flat(run)) for run in runs]

    def packets(self) -> list[Row]:
        """With `records`: one for each scheduler and each packet or download."""
        return [dict(row) for row in self._packets]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write results.json and report.html; and with `records`, packets.csv."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "results.json").write_text(json.dumps(self.results, indent=1))
        Path(folder, "report.html").write_text(self._report.html(), encoding="utf-8")
        if self._packets:
            write_csv(self._packets, Path(folder, "packets.csv"))


def write_csv(rows: Sequence[Row], path: Path) -> None:
    def cell(value: Any) -> Any:
        """A spreadsheet would run such text as a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value

    names = list(dict.fromkeys(name for row in rows for name in row))
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([names, *([cell(row.get(n)) for n in names] for row in rows)])


def _flat(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, value
