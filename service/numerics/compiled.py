"""The `kernel` decorators. An edit of this file compiles every kernel anew."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from service.numerics.dispatch import to_kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel `int` keeps an int32 as it is, and tuples of mixed widths are different types.
as_index = cast(Callable[[Any], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call. It releases the GIL and divides as NumPy does."""
    return _compile(function, may_allocate=True, forceinline=False)


def hot_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to the arrays it gets."""
    return _compile(function, may_allocate=False, forceinline=False)


def summing_kernel(function: Function) -> Function:
    """A hot kernel whose sums may be taken in any order, so that they fit vector instructions."""
    return _compile(function, may_allocate=False, forceinline=False, may_reorder=True)


def inline_kernel(function: Function) -> Function:
    """A kernel so small and so hot that a call would cost as much as its body."""
    return _compile(function, may_allocate=False, forceinline=True)


def _compile(
    function: Function, *, may_allocate: bool, forceinline: bool, may_reorder: bool = False
) -> Function:
    options = {
        "nogil": True,
        "error_model": "numpy",
        "forceinline": forceinline,
        "no_cfunc_wrapper": True,
        "_nrt": may_allocate,
        "fastmath": {"contract", "nsz", "reassoc"} if may_reorder else {"contract", "nsz"},
    }
    return cast(Function, to_kernel(function, options))
