"""Which CPU the kernels are compiled for."""

import os
from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, config

# What x86-64-v3 adds to x86-64, in LLVM's words.
V3_FEATURES = (
    *("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"),
    *("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
)

_config: Any = config


def choose_target(is_cached: Callable[[], bool]) -> None:
    """With MTWF_PORTABLE_KERNELS, aim at a family of CPUs instead of this very one.

    The best family that this host can run and that is cached wins; failing that, the best.
    """
    is_portable = os.environ.get("MTWF_PORTABLE_KERNELS", "").lower() in ("1", "true", "yes", "on")
    if not is_portable or _config.CPU_NAME is not None:
        return
    features = codegen.get_host_cpu_features().split(",")
    has_v3 = all(f"+{feature}" in features for feature in V3_FEATURES)
    families = ["x86-64-v3", "generic"] if has_v3 else ["generic"]
    for family in families:
        _aim_at(family)
        if is_cached():
            return
    _aim_at(families[0])


def current_target() -> tuple[str, str, str]:
    """The platform, CPU and features by which Numba tells cached kernels apart."""
    features = _config.CPU_FEATURES
    return (
        llvm.get_process_triple(),
        _config.CPU_NAME or llvm.get_host_cpu_name(),
        codegen.get_host_cpu_features() if features is None else features,
    )


def _aim_at(family: str) -> None:
    # By the environment, since Numba resets its settings from there whenever that changes.
    os.environ.update(NUMBA_CPU_NAME=family, NUMBA_CPU_FEATURES="")
    _config.reload_config()
