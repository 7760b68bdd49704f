"""Why a table with one gain a line lacks lines: a mistyped label, an early end, or dead links."""

import difflib
import itertools
from collections.abc import Iterator

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import number
from service.lab.channels.csv_labels import Levels
from service.lab.channels.csv_table import Table
from service.lab.channels.headings import pattern, words
from service.lab.channels.stored import SNAPSHOTS, SUBCARRIERS, Declared, Labels
from service.numerics.arrays import Bools
from service.wire.faults import excerpt

LEAST_LIKENESS = 0.8  # 'nroth' reaches it beside 'north', and 'west' does not beside 'east'.
MOST_LABELS_COMPARED = 100


def check_absent_lines(
    table: Table, axes: dict[str, Levels], is_given: Bools, declared: Declared
) -> None:
    """What is surely a slip is refused even where the user allows dead links."""
    for index, (axis, (labels, places)) in enumerate(axes.items()):
        slices = np.moveaxis(is_given, index, 0).reshape(len(labels), -1)
        for stray, meant, is_sure in _mistyped(labels, slices):
            if is_sure or not declared.missing_is_dead:
                raise InvalidRequestError(
                    f"line {table.rows[places.index(stray)].line}: {axis.removesuffix('s')} "
                    f"{excerpt(labels[stray])} stands just where {excerpt(labels[meant])} is "
                    "absent; correct it, or, if both exist, add their absent lines with NaN"
                )
    if declared.missing_is_dead:
        return
    absent = np.unravel_index(is_given.argmin(), is_given.shape)
    place = ", ".join(
        f"{axis.removesuffix('s')} {excerpt(labels[index])}"
        for (axis, (labels, _)), index in zip(axes.items(), absent, strict=True)
    )
    cure = f"if the link is dead there, pass {declared.flag('missing-is-dead')}"
    given = is_given.ravel()
    is_cut_off = given[: given.sum()].all() and len(table.rows) % is_given.shape[-1] != 0
    if is_cut_off and next(iter(axes)) == SNAPSHOTS and SUBCARRIERS in axes:
        cure = "the recording ends within its last snapshot, so delete that snapshot's lines"
    raise InvalidRequestError(f"no line gives {place}; {cure}")


def _mistyped(labels: Labels, slices: Bools) -> Iterator[tuple[int, int, bool]]:
    """A rare label, the one whose gaps it would fill, and whether the slip is beyond doubt."""
    counts = slices.sum(axis=1)
    partial = sorted(np.flatnonzero(counts < slices.shape[1]).tolist(), key=counts.__getitem__)
    usual = counts.max()
    for stray in partial[:MOST_LABELS_COMPARED]:
        for meant in partial[::-1][:MOST_LABELS_COMPARED]:
            if counts[stray] > counts[meant] or (slices[stray] & slices[meant]).any():
                continue
            fills = counts[stray] + counts[meant] >= usual
            if _folded(labels[stray]) == _folded(labels[meant]) or (
                fills and counts[stray] == 1 and _is_unlike(stray, labels)
            ):
                yield stray, meant, True
            elif fills and _are_alike(labels[stray], labels[meant]):
                yield stray, meant, bool(counts[stray] == 1 < counts[meant])
            elif counts[stray] == 1 < counts[meant] and counts[meant] + 1 >= usual > counts[meant]:
                yield stray, meant, False


def _folded(label: str) -> str:
    return label.casefold().replace(" ", "").replace("_", "")


def _is_unlike(place: int, labels: Labels) -> bool:
    """Such as `1O` among numbers, or 22 after 0, 1, 2."""
    label, others = labels[place], labels[:place] + labels[place + 1 :]
    values = [value for value in map(number, others) if isinstance(value, float)]
    if len(values) < len(others) or len(others) < 2:
        kinds = set(map(pattern, others))
        return len(others) > 1 and len(kinds) == 1 and pattern(label) not in kinds
    if not isinstance(value := number(label), float):
        return True
    step = min(high - low for low, high in itertools.pairwise(sorted(values)))
    distance = min(abs(value - other) for other in values)
    return distance > 3 * step or distance < step / 3


def _are_alike(first: str, second: str) -> bool:
    """By the letters in which they differ, so `site_a` is not like `site_b`."""
    ours, theirs = (
        [word for word in words(label) if not word.isdigit()] for label in (first, second)
    )
    texts = [
        "".join(w for w in one if w not in other) for one, other in ((ours, theirs), (theirs, ours))
    ]
    return (
        all(texts) and difflib.SequenceMatcher(None, texts[0], texts[1]).ratio() >= LEAST_LIKENESS
    )
