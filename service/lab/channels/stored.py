"""An array as a file holds it, and what the user says about that file."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from service.errors import InvalidRequestError
from service.lab.sources import Source
from service.wire.faults import excerpt

Note = Callable[[str], None]
Labels = tuple[str, ...]

USERS, RELAYS, SUBCARRIERS = "users", "relays", "subcarriers"
SNAPSHOTS, LINKS = "snapshots", "links"


@dataclass(frozen=True)
class StoredArray:
    """The values, and whatever the file's headings tell about them."""

    values: np.ndarray
    axes: tuple[str | None, ...] = ()  # Empty, or one for each axis; None where nothing is told.
    labels: dict[int, Labels] = field(default_factory=dict)  # By axis.
    unit: str | None = None


@dataclass(frozen=True)
class Declared:
    """The flags that settle what a file leaves open."""

    unit: str | None = None
    axes: tuple[str, ...] | None = None
    rows: str | None = None
    heading_lines: int | None = None
    label_columns: int | None = None
    missing_is_dead: bool = False
    flag_prefix: str = "--"

    def flag(self, name: str) -> str:
        return self.flag_prefix + name


@contextlib.contextmanager
def about(source: Source, note: Note) -> Iterator[Note]:
    """Puts the file's name before each notice and refusal."""
    try:
        with np.errstate(invalid="ignore"):  # Damage can leave NaNs that signal.
            yield lambda text: note(f"{source}: {text}")
    except InvalidRequestError as error:
        raise InvalidRequestError(f"{source}: {error.detail}") from None
    except MemoryError:
        raise InvalidRequestError(f"{source}: it is too large for the memory") from None


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join([*map(excerpt, names[:most]), *["..."] * (len(names) > most)])


def sizes_text(axes: Sequence[str | None], shape: Sequence[int]) -> str:
    """Such as `1 relay x 24 subcarriers`."""
    names = (axis or "rows or columns" for axis in axes)
    return " x ".join(
        f"{size} {name.removesuffix('s') if size == 1 else name}"
        for name, size in zip(names, shape, strict=True)
    )


def ranges_text(indices: Sequence[int], most: int | None = None) -> str:
    """Rising indices as `0 28-35`, cut short after `most` ranges."""
    runs = np.split(np.asarray(indices), np.flatnonzero(np.diff(indices) != 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return " ".join(texts[:most]) + (" ..." if len(texts[:most]) < len(texts) else "")
