"""What describes a cell: a preset and its changes, or one's own channel files."""

import re
from argparse import ArgumentTypeError
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from service.errors import InvalidRequestError
from service.lab.channels.axes import MATRIX_AXES, TRACE_AXES, USER_AXES
from service.lab.channels.fading import CHANNEL_MODELS
from service.lab.channels.stored import LINKS
from service.lab.channels.units import UNITS
from service.lab.experiments.flags import Flag, Spec, flag, number
from service.lab.presets import CELLS, STANDARD_CELLS, TRAFFIC, Cell
from service.lab.sources import Source
from service.settings import Limits
from service.wire.limits import enforce

Ranges = list[list[int]]

MOST_SUBCARRIERS = 2**20  # Keeps a mistyped range from filling the memory.
HEADING_LINES = "lines above the values of a CSV file"
LABEL_COLUMNS = "columns before the values of a CSV file"
MISSING_IS_DEAD = "take blank cells, absent lines and NaN for a gain of 0"


def _ranges(summary: str) -> Flag:
    def indices(text: str) -> list[int]:
        found: list[int] = []
        for part in text.replace(",", " ").split():
            ends = [int(e) for e in part.split("-")] if re.fullmatch(r"\d+(-\d+)?", part) else []
            if not ends or not ends[0] <= ends[-1] < MOST_SUBCARRIERS:
                raise ArgumentTypeError("must be indices or rising ranges, such as 0 28-35")
            found += range(ends[0], ends[-1] + 1)
        return found

    summary += ", counted from 0, such as 0 28-35"
    return Flag(indices, summary, "N", is_list=True, gathers=True)


def _order(known: Sequence[str]) -> Any:
    def order(text: str) -> tuple[str, ...]:
        axes = tuple(name.removesuffix("s") + "s" for name in re.findall(r"\w+", text.lower()))
        single = [axis for axis in axes if axis != LINKS]  # Antennas at both ends are two axes.
        if not axes or not set(axes) <= set(known) or len(set(single)) < len(single):
            raise ArgumentTypeError(f"must list each axis once, out of {','.join(known)}")
        return axes

    return flag(order, f"as the file holds them, such as {','.join(reversed(known))}", "ORDER")


@dataclass(frozen=True)
class CellSpec(Spec):
    """the cell"""

    default_preset: ClassVar[str] = "5g"

    preset: str | None = flag([*CELLS, *STANDARD_CELLS], "by default 5g, but lte to emulate")
    traffic: list[str] | None = flag(TRAFFIC, "each user's services", is_list=True)
    users: int | None = number(int, 1, summary="(default: 1)")
    relays: int | None = number(int, 0)
    subcarriers: int | None = number(int, 1)
    reserve: Ranges | None = flag(*_ranges("subcarriers to leave unused"))
    only_users: Ranges | None = flag(*_ranges("the users to keep"))
    only_relays: Ranges | None = flag(*_ranges("the relays to keep"))
    channel: str | None = flag(CHANNEL_MODELS, "fading profile")
    seed: int = number(int, 0, default=0)

    def preset_cell(self) -> Cell:
        preset = self.preset or self.default_preset
        changes = self.chosen("traffic", "relays", "subcarriers", "channel")
        cell = replace((CELLS | STANDARD_CELLS)[preset], **changes)
        if not cell.relays and preset in CELLS:
            raise InvalidRequestError(
                f"--relays must be at least 1, as {preset} has no direct links"
            )
        links = (1 + (self.users or 1)) * (cell.relays + (preset in STANDARD_CELLS))
        what = "gains (subcarriers x relays x matrices)"
        enforce(Limits(), "max_gains", links * cell.subcarriers, "", what)
        return cell


@dataclass(frozen=True)
class OwnCellSpec(CellSpec):
    """own channels (.npy, .npz, .mat or CSV; FILE or FILE:NAME)"""

    bs_relay: Source | None = flag(str, "base station to each relay", "FILE")
    user_relay: list[Source] | None = flag(str, "one user each, or several", "FILE", is_list=True)
    bandwidth_hz: float | None = flag(float, "of all subcarriers together", "X")
    noise_power_w: float | None = flag(float, "on each subcarrier", "X")
    gain_db: float | None = number(
        float, -300, 300, "add this to every gain, such as -100 for normalised channels"
    )
    rows: str | None = flag(MATRIX_AXES, "what each row of a matrix is")
    unit: str | None = flag(UNITS, "of real values; by default the file's own, or else linear")
    axes: tuple[str, ...] | None = _order(USER_AXES)
    heading_lines: int | None = number(int, 0, summary=HEADING_LINES)
    label_columns: int | None = number(int, 0, summary=LABEL_COLUMNS)
    missing_is_dead: bool = flag(bool, MISSING_IS_DEAD, default=False)


@dataclass(frozen=True)
class TraceSpec(CellSpec):
    """a recorded channel (.npy, .npz, .mat or CSV; FILE or FILE:NAME)"""

    trace: Source | None = flag(str, "snapshots x links x subcarriers", "FILE")
    trace_interval_s: float = number(float, 1e-9, summary="between snapshots", default=0.01)
    trace_unit: str | None = flag(UNITS, "of real values; by default the file's, or else amplitude")
    trace_axes: tuple[str, ...] | None = _order(TRACE_AXES)
    trace_heading_lines: int | None = number(int, 0, summary=HEADING_LINES)
    trace_label_columns: int | None = number(int, 0, summary=LABEL_COLUMNS)
    trace_missing_is_dead: bool = flag(bool, MISSING_IS_DEAD, default=False)
