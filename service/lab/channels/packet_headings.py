"""What the headings of a packet trace say: which column is which, and in what unit."""

import re
from typing import NamedTuple

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import Row
from service.lab.channels.headings import words
from service.lab.channels.stored import Note, listed
from service.wire.faults import excerpt

TIME, GAP_BEFORE, GAP_AFTER = "times", "gaps since the packet before", "gaps to the next packet"
SECONDS = {
    word: unit_s
    for unit_s, names in {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millis milliseconds",
        1e-6: "us µs μs usec micros microseconds",
        1e-9: "ns nsec nanos nanoseconds",
    }.items()
    for word in names.split()
}
BITS = {"byte": 8, "bytes": 8, "octets": 8, "bit": 1, "bits": 1}
SIZE_WORDS = {"size", "length", "len"} | set(BITS)
TIME_WORDS = {"time", "times", "timestamp", "t", "ts", "arrival"}
GAP_WORDS = {"gap", "gaps", "delta", "dt", "iat", "inter", "interarrival", "interval"}
GAP_WORDS |= {"previous", "prev", "next"}
# A heading with any other word, such as `kB`, `min` or `total`, may mean something else.
FILLERS = {"packet", "pkt", "frame", "burst", "payload", "ip", "udp", "tcp", "in", "of", "to"}
FILLERS |= {"since", "from", "relative", "epoch", "unix", "displayed"}
DIRECTIONS = dict.fromkeys(("downlink", "down", "dl"), "downlink") | dict.fromkeys(
    ("uplink", "up", "ul"), "uplink"
)
# The words that head a packet's address at the user's end.
USER_ENDS = {"downlink": {"destination", "dest", "dst"}, "uplink": {"source", "src"}}
USERS = {"user", "ue", "rnti", "imsi"}
EXAMPLE = "as in time_s,bytes,direction or bits,gap_to_next_ms"


class PacketColumns(NamedTuple):
    time: int
    time_kind: str
    time_unit: str | None
    size: int
    size_unit: str
    direction: int | None


def packet_columns(headings: list[str], rows: list[Row], note: Note) -> PacketColumns:
    if not any(headings):
        raise InvalidRequestError(
            f"no heading tells times from gaps, or bytes from bits; add a first line, {EXAMPLE}"
        )
    # A remark may introduce them, as in `# Columns: time_s, bytes`.
    parts = [set(words(re.sub(r"^.*: ", "", heading))) - FILLERS for heading in headings]
    times = _headed_by(parts, TIME_WORDS | set(SECONDS), set())
    gaps = _headed_by(parts, GAP_WORDS, TIME_WORDS | set(SECONDS))
    time = _only(times or gaps, "times or gaps", headings)
    size = _only(_headed_by(parts, SIZE_WORDS, set()), "sizes", headings)
    ways = [c for c, found in enumerate(parts) if found & {"direction", "dir"}]
    ways = ways or [c for c, cell in enumerate(rows[0].cells) if cell.lower() in DIRECTIONS]
    direction = _only(ways, "directions", headings) if ways else None
    kind = TIME if times else GAP_AFTER if "next" in parts[time] else GAP_BEFORE
    size_unit = _unit(parts[size], set(BITS), headings[size])
    note(
        f"{excerpt(headings[time])} holds {kind}, and {excerpt(headings[size])} "
        + (size_unit or "bytes, since it gives no unit")
        + ("; with no direction given, all is downlink" if direction is None else "")
    )
    if others := [c for c in range(len(headings)) if c not in (time, size, direction)]:
        note(
            f"passed over: column {', '.join(f'{c + 1} ({excerpt(headings[c])})' for c in others)}"
        )
    _refuse_several_users(headings, {c: parts[c] for c in others}, rows, direction)
    time_unit = _unit(parts[time], set(SECONDS), headings[time])
    return PacketColumns(time, kind, time_unit, size, size_unit or "bytes", direction)


def _refuse_several_users(
    headings: list[str], parts: dict[int, set[str]], rows: list[Row], direction: int | None
) -> None:
    """One user may talk to many servers. Without directions, it is the destination."""
    ends = {
        way: next((c for c, found in parts.items() if found & names and "port" not in found), None)
        for way, names in USER_ENDS.items()
    }
    columns: list[list[int | None]]
    columns = [[column] * len(rows) for column, found in parts.items() if found & USERS]
    if direction is not None:
        own = [ends.get(DIRECTIONS.get(row.cells[direction].lower(), "")) for row in rows]
    else:
        own = [ends["uplink"] if ends["downlink"] is None else ends["downlink"]] * len(rows)
    for by_row in (*columns, own):
        found = {row.cells[c]: c for row, c in zip(rows, by_row, strict=True) if c is not None}
        if len(found) > 1:
            cure = ", or add a column direction" if by_row is own and direction is None else ""
            raise InvalidRequestError(
                f"{excerpt(headings[max(found.values())])} holds {listed(sorted(found), 3)}, whose "
                f"packets would be mixed; save a file for each user{cure}"
            )


def _headed_by(parts: list[set[str]], needed: set[str], allowed: set[str]) -> list[int]:
    return [c for c, found in enumerate(parts) if found & needed and found <= needed | allowed]


def _only(columns: list[int], what: str, headings: list[str]) -> int:
    if not columns:
        raise InvalidRequestError(
            f"none of {listed(headings)} is a known heading of {what}; head them {EXAMPLE}"
        )
    if len(columns) > 1:
        names = listed([headings[column] for column in columns])
        raise InvalidRequestError(f"{names} each hold {what}; keep one of these columns")
    return columns[0]


def _unit(parts: set[str], units: set[str], heading: str) -> str | None:
    if len(parts & units) > 1:
        raise InvalidRequestError(f"{excerpt(heading)} names several units")
    return next(iter(parts & units), None)
