"""Means over the seeds and paired ratios, with confidence intervals."""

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
    """A row for each combination of the settings, each scheduler, and each figure.

    Its ratio is taken seed by seed, to the first scheduler's figure in the same combination.
    """
    names, groups, summary = [*settings, "scheduler"], dict[tuple[object, ...], list[Row]](), []
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    for key, group in groups.items():
        first = groups.get((*key[:-1], rows[0]["scheduler"]), [])
        for figure in dict.fromkeys(name for row in group for name in row):
            if figure.startswith(COUNTED_IF_SEEN):
                values = [row.get(figure, 0) for row in group]
            else:
                values = [row[figure] for row in group if figure in row]
            kinds = {type(value) for value in values}
            is_figure = kinds & {int, float} or figure.startswith("delays.")
            if is_figure and not kinds & {str, bool} and figure not in (*names, "seed"):
                place = dict(zip(names, key, strict=True)) | {"figure": figure}
                ratio = interval(() if group is first else _ratios(group, first, figure))
                summary.append(
                    place
                    | {"seeds": len(values)}
                    | interval(values)._asdict()
                    | dict(zip(("ratio", "ratio_low_95", "ratio_high_95"), ratio, strict=True))
                )
    return summary


def _ratios(runs: Sequence[Row], references: Sequence[Row], figure: str) -> list[float | None]:
    by_seed = {row["seed"]: row.get(figure) for row in references}
    pairs = ((row.get(figure), by_seed.get(row["seed"])) for row in runs)
    return [own / other if other and own is not None else None for own, other in pairs]
