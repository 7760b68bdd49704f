"""Which columns of a CSV table hold the gains, by what their headings say."""

import re
import unicodedata
from collections import Counter

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels import headings as told
from service.lab.channels.csv_cells import value_at
from service.lab.channels.csv_headings import all_whole
from service.lab.channels.csv_strays import SECOND_TABLE, restart
from service.lab.channels.csv_table import Table
from service.lab.channels.packet_headings import GAP_WORDS, SIZE_WORDS, TIME_WORDS
from service.lab.channels.stored import SUBCARRIERS, Declared, Note, listed
from service.wire.faults import excerpt

S_PARAMETER = re.compile(
    r"(?<![a-zA-Z])(?:re|im|db|mag|ang)?s[(_]?([1-9]),? ?([1-9])(?![0-9])", re.IGNORECASE
)
PACKETS = "it lists packets, which are traffic and not channel gains"
FEWEST_PACKETS = 8


def chosen_values(
    table: Table, name: str | None, declared: Declared, note: Note
) -> tuple[np.ndarray, list[str]]:
    """Rows x columns, and their headings. `name` chooses one column by its heading."""
    columns = table.value_columns
    headings = [table.headings[column] for column in columns]
    is_by_frequency = SUBCARRIERS in {*table.label_axes.values(), told.counted_axis(headings)}
    if not is_by_frequency and (delays := [h for h in table.headings if told.speaks_of_paths(h)]):
        raise told.impulse_response(delays[0])
    if name is None:
        _refuse_other_quantities(table, headings, declared)
    else:
        name = unicodedata.normalize("NFC", name)
        if headings.count(name) != 1:
            raise choose_a_column(headings)
        told.refuse_a_part(name, headings)
        if len(headings) > 1:
            note(f"passed over: {listed([other for other in headings if other != name])}")
        columns, headings = [columns[headings.index(name)]], [name]
    if cqis := [heading for heading in headings if "cqi" in told.words(heading)]:
        raise InvalidRequestError(
            f"{excerpt(cqis[0])} holds CQIs, not gains; for --trace, give them one column "
            "beside one of times, as in time_s,user,cqi"
        )
    _refuse_second_table(table, columns, headings, declared)
    values = np.array([[value_at(row, c, declared) for c in columns] for row in table.rows])
    if any("dbm" in told.words(heading) for heading in headings):
        note("its headings say dBm, a power; a gain is that less the power that was sent")
    return _join_complex_parts(values, headings)


def choose_a_column(headings: list[str], cause: str = "") -> InvalidRequestError:
    if not any(headings):
        return InvalidRequestError("it holds no named column")
    return InvalidRequestError(f"{cause}choose a column as FILE:NAME; it holds {listed(headings)}")


def refuse_odd_heading(headings: list[str], declared: Declared) -> None:
    """Such as `distance_m` beside `relay0` and `relay1`."""
    usual, count = Counter(map(told.pattern, headings)).most_common(1)[0]
    odd = [heading for heading in headings if heading and "#" not in told.pattern(heading)]
    if odd and count > max(1, len(odd)) and "#" in usual and declared.label_columns is None:
        example = next(heading for heading in headings if told.pattern(heading) == usual)
        flag = declared.flag("label-columns")
        raise InvalidRequestError(
            f"the heading {excerpt(odd[0])} is unlike {excerpt(example)} and the others; delete "
            "that column"
            + (f", or say by {flag} how many precede the gains" if odd[0] == headings[0] else "")
        )


def _refuse_other_quantities(table: Table, headings: list[str], declared: Declared) -> None:
    """Side by side, the columns would be taken for relays or subcarriers."""
    parts = [set(told.words(heading)) for heading in headings]
    sizes = [h for h, found in zip(headings, parts, strict=True) if found & SIZE_WORDS]
    if sizes and (len(headings) == 1 or any(found & (TIME_WORDS | GAP_WORDS) for found in parts)):
        raise InvalidRequestError(f"by the heading {excerpt(sizes[0])}, {PACKETS}")
    if len(table.headings) == 2 and not any(table.headings) and not table.label_axes:
        whole = [cells for cells in map(table.column, (0, 1)) if all_whole(cells)]
        if len(whole) == 1 and len(table.rows) >= FEWEST_PACKETS and len(set(whole[0])) > 1:
            raise InvalidRequestError(
                f"one column of whole numbers beside one of fractions suggests that {PACKETS}; "
                "if both hold gains, head them as in relay0,relay1"
            )
    ports = [found.groups() for heading in headings if (found := S_PARAMETER.search(heading))]
    if len(ports) == len(headings) and len(set(ports)) > 1 and any(a == b for a, b in ports):
        raise InvalidRequestError(
            f"it holds S-parameters, with a reflection among them ({listed(headings)}); "
            "keep the columns of the transmission, such as S21"
        )
    if len(parts) > 1 and any(found & told.PHASES for found in parts):
        gains = [h for h, found in zip(headings, parts, strict=True) if not found & told.PHASES]
        raise InvalidRequestError(
            f"its headings show phases ({listed(headings)}); delete those columns"
            + (", or choose the other as FILE:NAME" if len(gains) == 1 else "")
        )
    units = told.stated_units(headings) - {None}
    quantities = {frozenset(found & (told.OTHER_QUANTITIES | SIZE_WORDS)) for found in parts}
    if len(units) > 1 or len(quantities) > 1:
        is_numbered = len(set(map(told.pattern, headings))) < len(headings)
        if not (is_numbered or any(found & told.IMAGINARY_PARTS for found in parts)):
            raise choose_a_column(headings, "its columns hold different quantities, so ")
        refuse_odd_heading(headings, declared)
        raise InvalidRequestError(
            f"its columns hold different quantities ({listed(headings)}); keep only the gains"
        )


def _refuse_second_table(
    table: Table, columns: list[int], headings: list[str], declared: Declared
) -> None:
    for column in columns[1:-1]:
        is_gap = not (table.headings[column] or any(table.column(column)))
        if is_gap and (any(headings) or not declared.missing_is_dead):
            raise InvalidRequestError(
                f"column {column + 1} is empty, as between two tables; {SECOND_TABLE}. If they are "
                "one table, delete that column, or write NaN for each value that it lacks"
            )
    if (place := restart(headings)) and "#" in told.pattern(headings[0]):
        raise InvalidRequestError(
            f"the headings begin again in column {columns[place] + 1}; {SECOND_TABLE}"
        )


def _join_complex_parts(values: np.ndarray, headings: list[str]) -> tuple[np.ndarray, list[str]]:
    """Neighbours such as `h0_re`, `h0_im` or `I`, `Q` become one column."""
    real = [told.without(heading, told.REAL_PARTS | {"i"}) for heading in headings[::2]]
    imaginary = [told.without(h, told.IMAGINARY_PARTS | {"q"}) for h in headings[1::2]]
    if real == imaginary and None not in real and not np.iscomplexobj(values):
        joined = values[:, ::2].astype(np.complex128)
        joined.imag = values[:, 1::2]
        return joined, [rest or "" for rest in real]
    if any(told.IMAGINARY_PARTS.intersection(told.words(heading)) for heading in headings):
        raise InvalidRequestError(
            f"its headings show parts of complex values ({listed(headings)}); "
            "let each imaginary part follow its real part, with no other column of numbers"
        )
    return values, headings
