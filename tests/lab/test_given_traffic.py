import pytest

import mtwf
from mtwf import lab

RUN = {"frames": 100, "subcarriers": 24, "relays": 2, "doppler_hz": 0}


@pytest.fixture
def trace(tmp_path):
    """Each 100 ms: 1,000 bytes down, and 50 ms later 100 bytes up."""
    lines = ["time_ms,bytes,direction", "0,1000,dl", "50,100,ul", "100,1000,dl", "150,100,ul"]
    (tmp_path / "trace.csv").write_text("\n".join(lines))
    return tmp_path / "trace.csv"


def flows_of(**flags):
    return lab.emulate(**RUN | flags).results["schedulers"][0]["flows"]


@pytest.mark.parametrize(("preset", "name"), [("5g", "m-lwdf"), ("nr", "urgent-first")])
@pytest.mark.parametrize("scale", [1, 2.5])
def test_a_trace_repeats_and_scales(trace, preset, name, scale, capsys):
    down, up = flows_of(
        preset=preset, packets=[trace], max_delay_s=0.045, load_scale=scale, schedulers=[name]
    )
    assert (down["packets"], up["packets"]) == (10, 10)
    assert (down["in_time_bps"], up["in_time_bps"]) == (scale * 80_000, scale * 8_000)
    assert "read 4 packet(s)" in capsys.readouterr().err


def test_users_of_one_trace_are_out_of_step_and_keep_their_other_traffic(trace):
    def listen(request):
        for service in request["services"]:
            if "downlink" in service:
                ages_s.setdefault(service["id"], service["downlink"]["age_s"][0])

    ages_s = {}
    flows = flows_of(users=2, packets=[trace], traffic=["xr"], schedulers=[listen])
    assert {flow["service"] for flow in flows} == {
        "ue0-xr",
        "ue1-xr",
        "ue0-recorded",
        "ue1-recorded",
    }
    assert ages_s["ue0-recorded"] == 0.01 != ages_s["ue1-recorded"]


def test_the_load_scale_reaches_modelled_traffic():
    def waiting_bits(scale):
        flags = {"traffic": ["xr", "video"], "frames": 5, "load_scale": scale}
        result = lab.emulate(**RUN | flags, schedulers=[lambda _: None])
        return result.results["schedulers"][0]["frame_waiting_bits"][-1]

    assert waiting_bits(3) == pytest.approx(3 * waiting_bits(1), rel=1e-3)
    assert waiting_bits(1) > 0


def test_what_cannot_be_replayed_is_refused(trace, tmp_path):
    (tmp_path / "one.csv").write_text("time_s,bytes\n0.5,100")
    for flags, cause in [
        ({"packets": [tmp_path / "one.csv"]}, "all packets come at once"),
        ({"packets": [trace, trace], "users": 1}, "2 packet traces for 1 user"),
        ({"max_delay_s": 0.1}, "needs --packets"),
    ]:
        with pytest.raises(mtwf.ArgumentError, match=cause):
            flows_of(**flags, schedulers=["edf"])
