"""The channel files and traces that an experiment names, read as its flags say."""

from collections.abc import Sequence
from typing import Any

from service.errors import InvalidRequestError
from service.lab.channels.axes import USER_AXES
from service.lab.channels.reader import check_reserved, read_cell, read_trace
from service.lab.channels.stored import RELAYS, USERS, Declared, ranges_text, sizes_text
from service.lab.experiments.cell_spec import CellSpec, OwnCellSpec, TraceSpec
from service.lab.sources import note
from service.numerics.arrays import Floats

READING_FLAGS = ("unit", "axes", "heading_lines", "label_columns", "missing_is_dead")


def kept_gains(spec: CellSpec, gains: Floats) -> tuple[list[int], Floats]:
    """The users that are kept, and what is left of gains (1 + users, relays, subcarriers)."""
    users = _kept(spec.only_users, USERS, len(gains) - 1)
    relays = _kept(spec.only_relays, RELAYS, gains.shape[1])
    return users, gains[[0, *(1 + user for user in users)]][:, relays]


def chosen_gains(spec: OwnCellSpec) -> Floats | None:
    """Linear gains (1 + users, relays, subcarriers), or None if no file is given."""
    if not (spec.bs_relay or spec.user_relay):
        spec.refuse(
            (*READING_FLAGS, "rows", "gain_db", "only_users", "only_relays"), "needs --bs-relay"
        )
        return None
    if not (spec.bs_relay and spec.user_relay and spec.bandwidth_hz is not None):
        raise InvalidRequestError("own channels need --bs-relay, --user-relay and --bandwidth-hz")
    if spec.rows and spec.axes:
        raise InvalidRequestError("--rows does not go with --axes")
    declared = Declared(rows=spec.rows, **_reading_flags(spec, ""))
    gains = read_cell(spec.bs_relay, spec.user_relay, declared, _reserved(spec), note)
    users, gains = kept_gains(spec, gains)
    gains *= 10 ** ((spec.gain_db or 0) / 10)
    added = f", with {spec.gain_db:g} dB added to every gain" if spec.gain_db else ""
    note(f"the cell has {sizes_text(USER_AXES, gains[1:].shape)}{added}")
    is_linked = ((gains[0] > 0) & (gains[1:] > 0)).any(axis=(1, 2))
    if cut_off := [user for user, linked in zip(users, is_linked, strict=True) if not linked]:
        note(f"no relay links the base station to user {ranges_text(cut_off)}, counted from 0")
    return gains


def chosen_trace(spec: TraceSpec, *, knows_subcarriers: bool = False) -> Floats | None:
    """Power gains (snapshots, links, subcarriers) of mean 1, or None without `--trace`.

    With `knows_subcarriers`, the caller checks their number, so many links raise no doubt.
    """
    if not ((declared := declared_trace(spec)) and spec.trace):
        return None
    return read_trace(
        spec.trace, declared, _reserved(spec), note, knows_subcarriers=knows_subcarriers
    )


def declared_trace(spec: TraceSpec) -> Declared | None:
    if not spec.trace:
        spec.refuse([f"trace_{name}" for name in READING_FLAGS], "needs --trace")
        return None
    return Declared(flag_prefix="--trace-", **_reading_flags(spec, "trace_"))


def reserved_field(spec: CellSpec, subcarriers: int) -> dict[str, list[int]]:
    """What `--reserve` adds to a request."""
    reserved = _reserved(spec)
    check_reserved(reserved, subcarriers)
    return {"reserved_subcarriers": reserved} if reserved else {}


def _reading_flags(spec: CellSpec, prefix: str) -> dict[str, Any]:
    return {name: getattr(spec, prefix + name) for name in READING_FLAGS}


def _reserved(spec: CellSpec) -> list[int]:
    return _merged(spec.reserve or ())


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
