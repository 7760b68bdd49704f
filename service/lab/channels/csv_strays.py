"""What stands in a CSV file without belonging to its table: footers, sums and second tables."""

import itertools
import re
from collections.abc import Hashable, Sequence

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import Row, is_word, number
from service.lab.channels.headings import counted_axis, pattern
from service.lab.channels.stored import SUBCARRIERS, USERS, Declared

SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|mean|average|avg|median|std|stdev)s?\b", re.IGNORECASE
)
SECOND_TABLE = "save each table in a file of its own"


def refuse_stray_lines(rows: list[Row], above: list[Row], declared: Declared) -> None:
    """Taken for rows, they would become relays or subcarriers, most often dead ones."""
    width = max(len(row.cells) for row in rows)
    headings = [row.cells for row in above if not row.is_remark]
    for row in rows:
        cells = list(itertools.dropwhile(lambda cell: not cell, row.cells))
        if SUMMARY.match(cells[0]):
            raise InvalidRequestError(f"line {row.line} sums up the others; delete it")
        is_text = len(cells) > 1 and all(map(_is_text, cells))
        if len(row.cells) == width > 1 and (is_text or row.cells in headings):
            raise InvalidRequestError(
                f"line {row.line} is a second line of headings; {SECOND_TABLE}"
            )
    if len(rows) > 1 and _is_footer(rows[-1], rows[:-1], width, declared):
        raise InvalidRequestError(
            f"line {rows[-1].line} is unlike the rows above; delete it if it is a footer, "
            "or write NaN for each value that it lacks"
        )
    kinds = {_kind(row.cells[0]) for row in rows if len(row.cells) > 1}
    is_numbered = all("#" in kind for kind in kinds)
    for row, below in itertools.pairwise(rows[1:]):
        name, first = row.cells[0], rows[0].cells[0]
        is_bare = len(row.cells) == 1 < width and _is_text(name)
        is_odd = is_numbered and _kind(name) not in {*kinds, "dc"}
        if is_bare and (is_odd or below.cells in headings or below.cells[0] == first != name):
            raise InvalidRequestError(f"line {row.line} is a second title; {SECOND_TABLE}")


def _is_footer(last: Row, rows: list[Row], width: int, declared: Declared) -> bool:
    column, name = next((column, cell) for column, cell in enumerate(last.cells) if cell)
    names = {row.cells[column] for row in rows if len(row.cells) > column + 1}
    if not (_is_text(name) and names) or _kind(name) in map(_kind, names):
        return False
    is_numbered = all("#" in _kind(other) for other in names)
    if len(last.cells) == width:
        return is_numbered and name.lower().startswith(("min", "max", "count"))
    # Among free names it may be one more, of a relay that is dead.
    is_sentence = ":" in name or name.count(" ") > 1 + max(other.count(" ") for other in names)
    is_bare = len(last.cells) == column + 1
    return is_numbered or is_sentence or (is_bare and not declared.missing_is_dead)


def refuse_parted_rows(rows: list[Row], lines: list[Row], declared: Declared) -> None:
    """For rows that no labels tell apart. `lines` are all of the file's, the remarks included."""
    remarks = {row.line: " ".join(row.cells) for row in lines if row.is_remark}
    blank = {row.line for row in lines if not (row.cells or row.is_remark)}
    is_one_column = len(rows[0].cells) == 1
    gaps = {
        place: gap
        for place, (last, row) in enumerate(itertools.pairwise(rows), 1)
        if (gap := range(last.line + 1, row.line))
        if remarks.keys() & gap
        or not (declared.missing_is_dead and (is_one_column or blank & {*gap}))
    }
    if not gaps:
        return
    sizes = [end - start for start, end in itertools.pairwise([0, *gaps, len(rows)])]
    # The tables of one cell are equally long, unless the second holds the relays of several users.
    is_repeated = sizes[0] > 1 and not any(size % sizes[0] for size in sizes)
    is_repeated &= declared.rows != SUBCARRIERS or len(set(sizes)) == 1
    titles = {line: remarks[line] for gap in gaps.values() for line in gap if remarks.get(line)}
    is_titled = bool(titles) and (min(remarks) < rows[0].line or len(set(sizes)) == 1)
    if is_titled and max(sizes) == 1 and counted_axis([*titles.values()]) not in (None, USERS):
        return  # Such as `# relay 1` above each row.
    if is_repeated or is_titled:
        line = min(titles) if is_titled else next(iter(gaps.values()))[0]
        raise InvalidRequestError(
            f"line {line} parts the rows as if a second table began; {SECOND_TABLE}. If they are "
            "one table, delete that line, or write NaN for each value that it lacks"
        )


def restart(labels: Sequence[Hashable]) -> int | None:
    """The place at which distinct labels begin again, as in two tables that were joined."""
    place = next((i for i, label in enumerate(labels) if i and label == labels[0]), 0)
    first = list(labels[:place])
    is_cycle = len(set(first)) == place > 1 and first == list(labels[place : 2 * place])
    return place if is_cycle else None


def _is_text(cell: str) -> bool:
    """A word or a date, rather than a number that is damaged or carries its unit."""
    return bool(cell) and (
        is_word(cell) or bool(re.match(r"[0-9]+([-/:][0-9]| (?!db)[a-z]{3})", cell, re.IGNORECASE))
    )


def _kind(label: str) -> str:
    return "#" if number(label) is not None else pattern(label)
