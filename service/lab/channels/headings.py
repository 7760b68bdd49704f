"""What headings and names say about axes and units."""

import re
from collections.abc import Sequence

from service.errors import InvalidRequestError
from service.lab.channels.stored import LINKS, RELAYS, SNAPSHOTS, SUBCARRIERS, USERS
from service.wire.faults import excerpt

INDEX = "index"  # Of a column that numbers or names the rows, without saying what they are.
AXIS_BY_WORD = {
    word: axis
    for axis, words in {
        USERS: "user ue terminal rnti imsi",
        RELAYS: "relay rn",
        SUBCARRIERS: "subcarrier carrier sub sc tone prb rb bin freq frequency hz khz mhz ghz",
        SNAPSHOTS: "snapshot time timestamp frame sfn subframe slot packet",
        LINKS: "link rxtx antenna ant",
    }.items()
    for word in words.split()
}
INDEX_WORDS = {"id", "index", "idx", "no", "nr", "num", "number", "name", "label", "row"}
QUALIFIERS = {"f", "in", "centre", "center", "offset", "resource", "block", "pair"}
TIME_UNITS = {"s", "ms", "us", "ns", "sec"}
REAL_PARTS, IMAGINARY_PARTS = {"re", "real"}, {"im", "imag", "imaginary"}
PHASES = {"phase", "angle", "ang", "arg", "deg", "degrees", "rad"}
PATHS = {"delay", "delays", "tau", "toa", "tap", "taps", "cir", "impulse", "pdp"}
OTHER_QUANTITIES = {"snr", "sinr", "noise", "rssi", "rsrp", "rsrq", "cqi", "mcs", "distance"}
OTHER_QUANTITIES |= {"latitude", "longitude", "temperature", "std", "variance"} | PATHS
SQUARE = re.compile(r"squared|(?<![a-z])sq(?![a-z])|(\^|\*\*) ?2|²", re.IGNORECASE)


def words(heading: str) -> list[str]:
    """`relayId` and `Relay ID` both give relay, id. Numbers are words too."""
    spaced = re.sub(r"(?<=[a-z]{2}|To|Re|Im)(?=[A-Z])", " ", re.sub(r"dB(m?)", r" db\1 ", heading))
    return re.findall(r"[^\W\d_]+|[0-9]+", spaced.lower())


def axis_of_word(word: str) -> str | None:
    return AXIS_BY_WORD.get(word) or AXIS_BY_WORD.get(word.removesuffix("s"))


def labelled_axis(heading: str) -> str | None:
    """The axis whose labels stand under a heading such as `freq_mhz`, but not under `relay0`."""
    parts = words(heading)
    axes = {axis for word in parts if (axis := axis_of_word(word))}
    fillers = INDEX_WORDS | QUALIFIERS | (TIME_UNITS if SNAPSHOTS in axes else set())
    if parts == ["unnamed", "0"]:  # What pandas calls an index that it has read back.
        return INDEX
    if not all(axis_of_word(word) or word in fillers for word in parts):
        return None
    if len(axes) == 1:
        return axes.pop()
    return INDEX if axes or INDEX_WORDS.intersection(parts) else None


def pattern(heading: str) -> str:
    """The same for `relay0` and `relay12`."""
    return re.sub(r"(?<![^\W_])-?[0-9.]*[0-9]|[0-9.]*[0-9]", "#", heading.lower())


def counted_axis(headings: Sequence[str]) -> str | None:
    """The axis along which headings such as `relay0`, `relay1` run."""
    named = [{axis for word in words(text) if (axis := axis_of_word(word))} for text in headings]
    if len(named[0]) == 1 and all(axes == named[0] for axes in named):
        # In `relay0_ue1`, or `north_mhz`, the axis that is named need not be the one that runs.
        is_plain = all(len(re.findall("#", pattern(text))) == 1 for text in headings)
        if is_plain and len(set(headings)) == len(headings):
            return next(iter(named[0]))
    return None


def first_out_of_order(labels: Sequence[str]) -> int | None:
    """The place of `sc10` in `sc0`, `sc1`, `sc10`, `sc2`, as sorting by text leaves them."""
    found = [re.findall("[0-9]{1,18}", label) for label in labels]
    if len(set(map(pattern, labels))) > 1 or any(len(digits) != 1 for digits in found):
        return None
    numbers = [int(digits) for (digits,) in found]
    if any("-" in label for label in labels):  # It may be a sign or a hyphen.
        return None
    return next((i for i, due in enumerate(sorted(numbers)) if numbers[i] != due), None)


def stated_unit(headings: Sequence[str]) -> str | None:
    """The unit, where all headings state the same."""
    units = stated_units(headings)
    return units.pop() if len(units) == 1 else None


def stated_units(headings: Sequence[str]) -> set[str | None]:
    # `abs2` is a square, unless it stands beside `abs1`.
    all_squared = all(
        re.search(r"(?i)(mag|abs|magnitude|amplitude)_?2(?![0-9])", h) for h in headings
    )
    return {_unit(heading, all_squared or bool(SQUARE.search(heading))) for heading in headings}


def without(heading: str, unwanted: set[str]) -> str | None:
    """The other words of a heading that holds one of these."""
    rest = [word for word in words(heading) if word not in unwanted]
    return " ".join(rest) if len(rest) < len(words(heading)) else None


def speaks_of_paths(name: str) -> bool:
    return not PATHS.isdisjoint(words(name)) and "spread" not in words(name)


def impulse_response(sign: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"{excerpt(sign)} shows an impulse response, whose paths are no subcarriers; save the "
        "frequency response, the sum over the paths of a * exp(-2j * pi * f * tau)"
    )


def refuse_a_part(name: str, names: Sequence[str]) -> None:
    """A real part, an imaginary part or a phase gives no gain by itself."""
    for one, other in (REAL_PARTS, IMAGINARY_PARTS), (IMAGINARY_PARTS, REAL_PARTS):
        rest = without(name, one)
        if rest is not None and any(without(sibling, other) == rest for sibling in names):
            raise InvalidRequestError(
                f"{excerpt(name)} is one part of complex values; save both parts as one complex "
                "array, or as the only columns of values"
            )
    if "phase" in words(name) and not stated_unit([name]):
        raise InvalidRequestError(f"{excerpt(name)} holds phases, not gains")


def _unit(heading: str, is_squared: bool) -> str | None:
    parts = set(words(heading))
    if "db" in parts and len(parts) > 1:
        return "loss-db" if parts & {"loss", "pathloss", "pl", "attenuation"} else "db"
    if parts & {"snr", "sinr"}:
        return "linear" if parts & {"linear", "lin"} else "db"
    if parts & {"log", "dbm", "dbw", "dbfs"}:
        return None
    if parts & {"amplitude", "amplitudes", "ampl", "amp", "magnitude", "mag", "abs"} or re.search(
        r"\|.+\|", heading
    ):
        return "linear" if is_squared or "power" in parts else "amplitude"
    return "linear" if "power" in parts and parts & {"linear", "lin", "w", "mw"} else None
