"""The flags that say how to read channel files and traces, and the reading that they steer."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any

from service.cli.arguments import bounded, note
from service.errors import InvalidRequestError
from service.lab.channels.axes import MATRIX_AXES, TRACE_AXES, USER_AXES
from service.lab.channels.reader import check_reserved, read_cell, read_trace
from service.lab.channels.stored import LINKS, RELAYS, USERS, Declared, ranges_text, sizes_text
from service.lab.channels.units import UNITS
from service.numerics.arrays import Floats

READING_FLAGS = ("unit", "axes", "heading_lines", "label_columns", "missing_is_dead")
FORMATS = ".npy, .npz, .mat or CSV; FILE or FILE:NAME"
MOST_SUBCARRIERS = 2**20  # Keeps a mistyped range from filling the memory.


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(f"own channels ({FORMATS})")
    group.add_argument("--bs-relay", metavar="FILE", help="base station to each relay")
    group.add_argument(
        "--user-relay", metavar="FILE", nargs="+", help="each holds one user, or several"
    )
    group.add_argument("--rows", choices=MATRIX_AXES, help="what each row of a matrix is")
    group.add_argument(
        "--gain-db",
        type=bounded(float, -300, 300),
        help="add this to every gain, such as -100 for the path loss of normalised channels",
    )
    add_only_flags(group)
    _add_reading_flags(group, "--", USER_AXES, "linear")


def add_only_flags(group: argparse._ArgumentGroup) -> None:
    for axis in (USERS, RELAYS):
        group.add_argument(
            f"--only-{axis}",
            type=_indices,
            nargs="+",
            action="extend",
            metavar="N",
            help=f"the {axis} to keep, counted from 0, such as 0 3-5 (default: all)",
        )


def kept_gains(options: argparse.Namespace, gains: Floats) -> tuple[list[int], Floats]:
    """The users that are kept, and what is left of gains (1 + users, relays, subcarriers)."""
    users = _kept(options.only_users, USERS, len(gains) - 1)
    relays = _kept(options.only_relays, RELAYS, gains.shape[1])
    return users, gains[[0, *(1 + user for user in users)]][:, relays]


def add_trace_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(f"recorded fading ({FORMATS})")
    group.add_argument("--trace", metavar="FILE", help="snapshots x links x subcarriers")
    group.add_argument(
        "--trace-interval-s",
        type=bounded(float, 1e-9),
        default=0.01,
        metavar="X",
        help="between snapshots (default: %(default)s)",
    )
    _add_reading_flags(group, "--trace-", TRACE_AXES, "amplitude")


def chosen_gains(options: argparse.Namespace) -> Floats | None:
    """Linear gains (1 + users, relays, subcarriers), or None if no file is given."""
    if not (options.bs_relay or options.user_relay):
        _refuse_without(
            options, (*READING_FLAGS, "rows", "gain_db", "only_users", "only_relays"), "--bs-relay"
        )
        return None
    if not (options.bs_relay and options.user_relay and options.bandwidth_hz is not None):
        raise InvalidRequestError("own channels need --bs-relay, --user-relay and --bandwidth-hz")
    if options.rows and options.axes:
        raise InvalidRequestError("--rows does not go with --axes")
    declared = Declared(rows=options.rows, **_reading_flags(options, ""))
    gains = read_cell(options.bs_relay, options.user_relay, declared, _reserved(options), note)
    users, gains = kept_gains(options, gains)
    gains *= 10 ** ((options.gain_db or 0) / 10)
    added = f", with {options.gain_db:g} dB added to every gain" if options.gain_db else ""
    note(f"the cell has {sizes_text(USER_AXES, gains[1:].shape)}{added}")
    is_linked = ((gains[0] > 0) & (gains[1:] > 0)).any(axis=(1, 2))
    if cut_off := [user for user, linked in zip(users, is_linked, strict=True) if not linked]:
        note(f"no relay links the base station to user {ranges_text(cut_off)}, counted from 0")
    return gains


def chosen_trace(options: argparse.Namespace, *, knows_subcarriers: bool = False) -> Floats | None:
    """Power gains (snapshots, links, subcarriers) of mean 1, or None without `--trace`.

    With `knows_subcarriers`, the caller checks their number, so many links raise no doubt.
    """
    if not options.trace:
        _refuse_without(options, [f"trace_{name}" for name in READING_FLAGS], "--trace")
        return None
    declared = Declared(flag_prefix="--trace-", **_reading_flags(options, "trace_"))
    return read_trace(
        options.trace, declared, _reserved(options), note, knows_subcarriers=knows_subcarriers
    )


def add_reserve_flag(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--reserve",
        type=_indices,
        nargs="+",
        action="extend",
        metavar="N",
        help="subcarriers to leave unused, counted from 0, such as 0 28-35",
    )


def reserved_field(options: argparse.Namespace, subcarriers: int) -> dict[str, list[int]]:
    """What `--reserve` adds to a request."""
    reserved = _reserved(options)
    check_reserved(reserved, subcarriers)
    return {"reserved_subcarriers": reserved} if reserved else {}


def _add_reading_flags(
    group: argparse._ArgumentGroup, prefix: str, axes: Sequence[str], unit: str
) -> None:
    group.add_argument(
        f"{prefix}unit",
        type=str.lower,
        choices=UNITS,
        help=f"of real values (default: the file's own, or else {unit})",
    )
    group.add_argument(
        f"{prefix}axes",
        type=_order_of(axes),
        metavar="ORDER",
        help=f"as the file holds them, such as {','.join(reversed(axes))}",
    )
    for name, summary in (
        ("heading-lines", "lines above the values of a CSV file"),
        ("label-columns", "columns before the values of a CSV file"),
    ):
        group.add_argument(prefix + name, type=bounded(int, 0), metavar="N", help=summary)
    group.add_argument(
        f"{prefix}missing-is-dead",
        action="store_true",
        help="take blank cells, absent lines and NaN for a gain of 0",
    )


def _reading_flags(options: argparse.Namespace, prefix: str) -> dict[str, Any]:
    return {name: getattr(options, prefix + name) for name in READING_FLAGS}


def _refuse_without(options: argparse.Namespace, names: Sequence[str], needed: str) -> None:
    for name in names:
        if (value := getattr(options, name)) is not None and value is not False:
            raise InvalidRequestError(f"--{name.replace('_', '-')} needs {needed}")


def _order_of(known: Sequence[str]) -> Callable[[str], tuple[str, ...]]:
    def parse(text: str) -> tuple[str, ...]:
        axes = tuple(name.removesuffix("s") + "s" for name in re.findall(r"\w+", text.lower()))
        single = [axis for axis in axes if axis != LINKS]  # Antennas at both ends are two axes.
        if not axes or not set(axes) <= set(known) or len(set(single)) < len(single):
            raise argparse.ArgumentTypeError(f"must list each axis once, out of {','.join(known)}")
        return axes

    return parse


def _indices(text: str) -> list[int]:
    indices: list[int] = []
    for part in text.replace(",", " ").split():
        ends = [int(end) for end in part.split("-")] if re.fullmatch(r"\d+(-\d+)?", part) else []
        if not ends or not ends[0] <= ends[-1] < MOST_SUBCARRIERS:
            raise argparse.ArgumentTypeError("must be indices or rising ranges, such as 0 28-35")
        indices += range(ends[0], ends[-1] + 1)
    return indices


def _reserved(options: argparse.Namespace) -> list[int]:
    return _merged(options.reserve or ())


def _merged(ranges: Sequence[Sequence[int]]) -> list[int]:
    return sorted({index for indices in ranges for index in indices})


def _kept(ranges: Sequence[Sequence[int]] | None, axis: str, count: int) -> list[int]:
    if ranges is None:
        return list(range(count))
    kept = _merged(ranges)
    if not kept or kept[-1] >= count:
        raise InvalidRequestError(f"--only-{axis} must name {axis} from 0 to {count - 1}")
    note(f"kept {len(kept)} of {count} {axis}: {ranges_text(kept)}, now counted from 0")
    return kept
