"""Have the C library keep freed memory for the next request."""

import contextlib
import ctypes

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.
KEPT_BYTES, LARGEST_KEPT_BLOCK_BYTES = 2**25, 2**24


def keep_freed_memory() -> None:
    """glibc would hand it back to the system, and the page faults cost a tenth of a request."""
    with contextlib.suppress(AttributeError, OSError):  # Other C libraries have no such setting.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)
        mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_BLOCK_BYTES)
