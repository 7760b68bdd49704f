"""Means over the seeds, with confidence intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from service.lab.emulator.result import Row

COUNTED_IF_SEEN = ("violations.", "failures.")  # A run without such a field had none.


class Interval(NamedTuple):
    """Student's, for 95 %. One seed gives no ends."""

    mean: float | None
    low_95: float | None = None
    high_95: float | None = None


def interval(values: Sequence[float | None]) -> Interval:
    """None, such as the delay of packets that never came, leaves no mean."""
    if not values or None in values:
        return Interval(None)
    found = np.array(values, float)
    mean = float(found.mean())
    if len(found) == 1:
        return Interval(mean)
    margin = float(stats.t.ppf(0.975, len(found) - 1) * found.std(ddof=1) / math.sqrt(len(found)))
    return Interval(mean, mean - margin, mean + margin)


def summarise(rows: Sequence[Row], settings: Sequence[str]) -> list[Row]:
    """A row for each combination of the settings, each scheduler, and each figure."""
    names, groups, summary = [*settings, "scheduler"], dict[tuple[object, ...], list[Row]](), []
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    for key, group in groups.items():
        for figure in dict.fromkeys(name for row in group for name in row):
            if figure.startswith(COUNTED_IF_SEEN):
                values = [row.get(figure, 0) for row in group]
            else:
                values = [row[figure] for row in group if figure in row]
            kinds = {type(value) for value in values}
            is_figure = kinds & {int, float} or figure.startswith("delays.")
            if is_figure and not kinds & {str, bool} and figure not in (*names, "seed"):
                place = dict(zip(names, key, strict=True)) | {"figure": figure}
                summary.append(place | {"seeds": len(values)} | interval(values)._asdict())
    return summary
