"""From an empty kernel cache, which is too slow for `make test`."""

import os
import subprocess
import sys

import pytest

from service.workers.cores import usable_cores
from tests.support import ROOT

PROGRAM = """
import gc
from numba.core.dispatcher import Dispatcher
from service.numerics.compiled import cache_directory
from service.workers.second_compiler import compiling_schedules
from service.workers.warm_requests import warm_schedule

with compiling_schedules(cache_directory()):
    pass
warm_schedule()
kernels = [k for k in gc.get_objects() if isinstance(k, Dispatcher)]
stats = [k.stats for k in kernels if k.__module__.startswith("service.scheduling")]
print(any(s.cache_hits for s in stats), any(s.cache_misses for s in stats))
"""


@pytest.mark.skipif(usable_cores() < 2, reason="one core gets no second compiler")
def test_the_second_compiler_leaves_no_kernel_of_the_scheduler_to_the_first(tmp_path):
    environment = os.environ | {"MTWF_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=ROOT, env=environment)
    assert output == b"True False\n"
