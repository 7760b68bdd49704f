import subprocess
import sys

import pytest

from service.workers.cores import usable_cores
from tests.support import ROOT

# In a process of its own, since the other tests load kernels too.
LATE_KERNELS = """
import contextlib, gc, numpy
from numba.core.dispatcher import Dispatcher
from benchmarks.tight_caps import tight_cell, verdict
from benchmarks.workloads import Size, standard_mix, with_caps
from service.client import RefusalError
from service.workers.warm_up import warm_up
from tests.scheduling.frames import MODEM, frame, queued, rayleigh
from tests.standard.cells import grants, random_cell
from tests.support import ALGORITHMS, BRIEF, allocate, schedule

def loaded():
    kernels = [k for k in gc.get_objects() if isinstance(k, Dispatcher)]
    return {(k.__name__, signature) for k in kernels for signature in k.signatures}

warm_up()
warm = loaded()
for size in (Size(1, 1, 1), Size(4, 1, 2), Size(6, 2, 3, 3), Size(200, 10, 4, 2)):
    for seed, request in enumerate(standard_mix(size)):
        request["channels"]["bs_relay"][0][-1] *= seed % 2
        with contextlib.suppress(RefusalError):
            answer = allocate(request)
            allocate(request, algorithm=ALGORITHMS[seed % 5], history=True, **BRIEF)
            allocate(with_caps(request, answer, "relay"), warm_start=answer["subcarriers"])
            allocate(request | {"radio": {"max_bits_per_symbol": 2, "relay_max_power_w": 1e-6}})
for seed in (11, 39):
    verdict(tight_cell(Size(3, 1, 2, 2), seed))
verdict(tight_cell(Size(12, 2, 4, 2), 219))
for users, subcarriers in ((1, 1), (2, 3), (5, 40)):
    for modem in ({}, {"modem": MODEM}):
        services = [queued(f"s{u}", u, 9e4, frames_left=u or None) for u in range(users)]
        radio = {"relay_max_power_w": 1e-3, "user_max_power_w": 1e-3}
        cell = frame(rayleigh(users, subcarriers), services, radio=radio, **modem)
        schedule(cell, state=schedule(cell)["state"], prove=True)
        cell["services"] = [queued("s", 0, 1e9)]
        schedule(cell, state=schedule(cell)["state"])
for seed in range(30):
    cell = random_cell(numpy.random.default_rng(seed))
    grants(cell, state=grants(cell)["state"])
print(len(warm) > 10, sorted(name for name, _ in loaded() - warm))
"""


def test_no_request_needs_a_kernel_that_the_warm_up_leaves_out():
    output = subprocess.check_output([sys.executable, "-c", LATE_KERNELS], cwd=ROOT, text=True)
    assert output == "True []\n"


@pytest.mark.parametrize(("quota", "is_limited"), [("50000 100000", True), ("max 100000", False)])
def test_the_number_of_workers_follows_a_containers_quota(tmp_path, quota, is_limited):
    unlimited = usable_cores(tmp_path)
    (tmp_path / "cpu.max").write_text(quota)
    assert usable_cores(tmp_path) == (1 if is_limited else unlimited)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/a/b", {"a/b/cpu.max": "250000 100000", "cpu.max": "max 100000"}),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "300000 100000"}),
        ("0::/a", {"a/cpu.max": "300000 100000", "other/cpu.max": "100000 100000"}),
        (
            "5:memory:/other\n4:cpu,cpuacct:/a",
            {"cpu/a/cpu.cfs_quota_us": "150000", "cpu/a/cpu.cfs_period_us": "50000"},
        ),
    ],
)
def test_the_tightest_quota_of_nested_groups_counts(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path, tmp_path / "membership") == 3
