"""What one emulation gives: its figures, its summary and its report."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from service.lab.report import Report

Row = dict[str, Any]


class Emulation:
    """`str()` gives the summary that `mtwf emulate` prints."""

    def __init__(self, results: dict[str, Any], report: Report) -> None:
        self.results = results
        """All that results.json holds."""
        self._report = report

    def __str__(self) -> str:
        return self._report.text()

    def rows(self) -> list[Row]:
        """One for each scheduler or queue model. Nested names are joined: `supply.mean_w`."""
        return [dict(_flat(run)) for run in self.results.get("schedulers", self.results["runs"])]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write results.json and report.html."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "results.json").write_text(json.dumps(self.results, indent=1))
        Path(folder, "report.html").write_text(self._report.html(), encoding="utf-8")


def _flat(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, value
