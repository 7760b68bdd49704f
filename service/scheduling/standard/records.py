"""Arrays of records. A kernel gets one as a single pointer, however many fields it has.

A record does not keep its array alive: a kernel that made the array must not use one of its records
after its last use of the array.
"""

import typing
from collections.abc import Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel

Record = TypeVar("Record")

_SCALARS = {int: np.int64, float: np.float64, bool: np.bool_, Ints: np.int64, Floats: np.float64}


class Records(Protocol[Record]):
    @property
    def shape(self) -> Any: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Record]: ...
    def __getitem__(self, index: int | tuple[int, ...], /) -> Record: ...
    def __setitem__(self, index: int | tuple[int, ...], record: Record, /) -> None: ...


class _Fields(np.record):  # type: ignore[misc]
    """Outside a kernel, NumPy's own attributes would hide fields such as `size`."""

    def __getattribute__(self, name: str) -> Any:
        is_field = name in np.void.__getattribute__(self, "dtype").names
        return self[name] if is_field else super().__getattribute__(name)


def dtype_of(described: type) -> Any:
    """From a class's annotations. An array in a record is `Annotated` with its length."""
    fields: list[Any] = []
    for name, kind in typing.get_type_hints(described, include_extras=True).items():
        element, *length = typing.get_args(kind) or (kind,)
        fields.append((name, _SCALARS[element], tuple(length)))
    return np.dtype((_Fields, np.dtype(fields, align=True)))


@kernel
def ascending(keys: Floats) -> Ints:
    """The order that sorts `keys`, stable. Numba's own takes several seconds to compile."""
    count, width = len(keys), 1
    order, merged = np.empty(count, np.int32), np.empty(count, np.int32)
    for index in range(count):
        order[index] = index
    while width < count:
        for start in range(0, count, 2 * width):
            middle, stop = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for index in range(start, stop):
                if right == stop or (left < middle and keys[order[left]] <= keys[order[right]]):
                    merged[index], left = order[left], left + 1
                else:
                    merged[index], right = order[right], right + 1
        order, merged, width = merged, order, 2 * width
    return order
