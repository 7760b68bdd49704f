import json

import numpy as np
import pytest

from schemas.examples import ALLOCATE
from service.cli.main import main
from service.lab.emulator.packets import serve_packets
from service.model.queueing import PeriodicTraffic
from tests.support import allocate, changed, codes, evaluate


def sensor(max_delay_s, period_s=0.01):
    flow = {"period_s": period_s, "mean_packet_bits": 256}
    service = {"id": "sensor", "max_delay_s": max_delay_s, "delay_percentile": 99, "uplink": flow}
    return ALLOCATE | {"services": [service]}


@pytest.mark.parametrize("queue_model", ["ipp", "mm1"])
@pytest.mark.parametrize(
    ("max_delay_s", "rate_bps", "delay_s"),
    [(0.004, 64000, 0.004), (0.01, 25600, 0.01), (0.5, 25600, 0.01)],
)
def test_the_rate_is_exact(queue_model, max_delay_s, rate_bps, delay_s):
    answer = allocate(sensor(max_delay_s) | {"queue_model": queue_model})
    flow = answer["services"][0]["uplink"]
    assert answer["feasible"]
    assert not answer["warnings"]
    assert flow["required_rate_bps"] == pytest.approx(rate_bps)
    assert flow["mean_delay_s"] == flow["percentile_delay_s"] == pytest.approx(delay_s)


def test_a_rate_too_low_is_late_or_unstable():
    rows = allocate(sensor(0.005))["subcarriers"]
    assert codes(evaluate(sensor(0.004), rows)["violations"]) == ["delay_not_met"]
    assert codes(evaluate(sensor(1, period_s=0.004), rows)["violations"]) == ["unstable_queue"]


def test_emulated_packets_take_their_sending_time():
    rng = np.random.default_rng(0)
    packets = serve_packets(PeriodicTraffic(0.003, 256), np.full(7, 128e3), 0.01, 3, rng)
    assert packets.delay_s == pytest.approx([0.002] * 1000)


@pytest.mark.parametrize(("max_delay_s", "verdict"), [(0.01, "on target"), (0.02, "met")])
def test_the_emulator_runs_it(server, tmp_path, max_delay_s, verdict):
    (tmp_path / "request.json").write_text(json.dumps(sensor(max_delay_s)))
    flags = ["--frames=5", "--laps=2000", "--url", server.url, "--output", str(tmp_path)]
    assert main(["emulate", str(tmp_path / "request.json"), *flags]) == 0
    (flow,) = json.loads((tmp_path / "results.json").read_text())["runs"][0]["flows"]
    assert flow["verdict"] == verdict
    assert flow["mean"]["value_s"] == pytest.approx(0.01, rel=1e-4)
    assert flow["predicted_p98_s"] == pytest.approx(0.01)


def test_a_delay_target_on_a_fixed_rate_is_said_to_be_unused():
    request = changed("services.1.max_delay_s", 0.001)
    answer = allocate(request)
    for warnings in answer["warnings"], evaluate(request, answer["subcarriers"])["warnings"]:
        assert codes(warnings) == ["field_not_used"]
        assert "services[1].max_delay_s" in warnings[0]["message"]
