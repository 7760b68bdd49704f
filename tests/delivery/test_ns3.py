"""A short run of /grants in the LTE stack of ns-3, which judges every block and packet."""

import json
import subprocess

import pytest

from tests.support import ROOT


def make(*arguments):
    return subprocess.run(["make", *arguments], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("channel", ["", "--fading"], ids=["still", "fading"])
def test_grants_is_in_time_keeps_tcp_up_and_draws_least(tmp_path, channel):
    done = make("ns3", f"ARGS=--seeds 1 --seconds 3.6 --radios 3gpp --output {tmp_path} {channel}")
    assert done.returncode == 0, done.stderr

    rows = {row["scheduler"]: row for row in json.loads((tmp_path / "results.json").read_text())}
    assert rows.keys() == {"stock", "cell-dtx", "guided", "grants"}
    ours = rows["grants"]
    assert ours["in_time_share"] >= 0.98
    assert rows["guided"]["in_time_share"] >= 0.98
    assert ours["tcp_bps"] >= rows["cell-dtx"]["tcp_bps"]
    assert ours["floor_w"] < ours["supply_w"] < rows["cell-dtx"]["supply_w"]
    assert rows["guided"]["supply_w"] < rows["stock"]["supply_w"]


def test_without_ns3_it_says_what_to_install():
    done = make("--always-make", "out/ns3/cell", "CXX=g++ -nostdinc")
    assert done.returncode != 0
    assert "apt install g++ libns3-dev" in done.stderr
