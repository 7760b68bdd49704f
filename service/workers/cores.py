"""How many cores this process may really use; `os.cpu_count` ignores a CPU quota."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def usable_cores(
    cgroup: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> int:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for files in _quota_files(cgroup, membership):
        # No such file, or "max", means no quota.
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def _quota_files(cgroup: Path, membership: Path) -> Iterator[list[Path]]:
    """The quota of the process's own group binds it, and so does that of each group above."""
    groups = {PurePosixPath()}
    with contextlib.suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                groups |= {own, *own.parents}
    for group in groups:
        yield [cgroup / group / "cpu.max"]  # Version 2 of cgroups, then version 1.
        yield [cgroup / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
