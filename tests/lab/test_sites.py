import copy
import csv
import json

import numpy as np
import pytest

import mtwf
from mtwf import lab
from service.cli.main import main
from tests.support import example

FLAT = {"send_w": 100, "receive_w": 100, "idle_w": 100, "efficiency": 1}
RADIO = {"bs_max_power_w": 40, "user_max_power_w": 0.2}
FDD = {"resource_blocks": 25, "subcarrier_spacing_hz": 15000, "pattern": "F"}
TDD = {"resource_blocks": 51, "subcarrier_spacing_hz": 30000, "pattern": "DDDDU"}
SITE = {
    "carriers": [
        {"name": "low", "carrier": FDD, "radio": RADIO, "supply": {"bs": FLAT}},
        {"name": "high", "carrier": TDD, "radio": RADIO, "supply": {"bs": FLAT}, "off_w": 30},
    ]
}
FAIR = {"schedulers": "proportional-fair"}


def test_a_load_is_the_share_of_the_blocks_on_every_carrier():
    found = lab.emulate(SITE, **FAIR, users=6, load=0.3, file_bytes=5000, frames=500, records=True)

    (row,), (site,) = found.rows(), found.results["schedulers"]
    parts = [carrier["schedulers"][0] for carrier in found.results["carriers"]]
    assert [part["block_use"] for part in parts] == pytest.approx([0.3, 0.3], rel=0.1)
    # A flat supply, and 40 W over the blocks in use: always on FDD, in four slots of five on TDD.
    radiated_w = 40 * (parts[0]["block_use"] + 0.8 * parts[1]["block_use"])
    assert row["supply.mean_w"] == pytest.approx(200 + radiated_w, rel=0.01)
    assert row["supply.floor_w"] == pytest.approx(200)
    assert [user.partition("/")[0] for user in found.results["users"]] == ["low"] + ["high"] * 5
    assert {flow["user"] for flow in site["flows"]} == set(range(6))
    done = [packet for packet in found.packets() if packet["state"] == "delivered"]
    assert {packet["bits"] for packet in done} == {40_000}
    assert row["download_bps"] == pytest.approx(
        np.mean([4e4 / p["delay_s"] for p in done]), rel=0.01
    )
    assert row["delays.file.median_s"] == pytest.approx(
        np.median([p["delay_s"] for p in done]), rel=0.02
    )


def test_downloads_have_their_rate_and_messages_and_traces_are_best_effort(tmp_path):
    (tmp_path / "p.csv").write_text("time_s,bytes\n0,2000000\n1,10\n")
    traffic = {"traffic": "messaging", "packets": tmp_path / "p.csv", "best_effort": True}
    downloads = {"files_hz": 100, "file_bytes": 100}
    found = lab.emulate(SITE, **FAIR, **traffic, **downloads, users=4, frames=400, records=True)

    sizes = [(packet["kind"], packet["bits"]) for packet in found.packets()]
    assert sizes.count(("file", 800)) == pytest.approx(400, abs=60)
    assert {bits for kind, bits in sizes if kind == "messaging"} == {800_000}
    assert found.rows()[0]["delays.recorded.p98_s"] > 0.1
    assert "late" not in {packet["state"] for packet in found.packets()}


def test_the_written_macro_site_is_the_preset(tmp_path):
    assert main(["scenario", "--preset=macro", "--subcarriers=51", "-o", str(tmp_path / "s")]) == 0
    flags = FAIR | {"users": 3, "frames": 20}
    preset = lab.emulate(preset="macro", subcarriers=51, supply="64t64r", **flags)
    assert lab.emulate(tmp_path / "s", **flags).rows() == preset.rows()
    assert lab.scenario(file=tmp_path / "s") == json.loads((tmp_path / "s").read_text())


def test_a_request_for_grants_is_a_site_of_one_carrier():
    request, carriers = example("grants"), []
    lab.emulate(request, frames=1, schedulers=lambda frame: carriers.append(frame["carrier"]))
    assert carriers[0]["resource_blocks"] == request["carrier"]["resource_blocks"]
    assert carriers[0]["pattern"] == request["carrier"].get("pattern", request["carrier"]["slots"])


@pytest.mark.parametrize("preset", ["nr", "macro"])
def test_a_log_gives_each_user_its_cqis(preset, tmp_path):
    cqis = {"a": [15, 9, 2], "b": [4, 12, 7]}
    lines = [f"{t / 10},{user},{own[t]}" for t in range(3) for user, own in cqis.items()]
    (tmp_path / "log.csv").write_text("\n".join(["time_s,ue,cqi", *lines]))
    heard = []

    def listen(request):
        heard.append([user["paths"][0]["downlink_cqi"][0] for user in request["users"]])

    lab.emulate(preset=preset, trace=tmp_path / "log.csv", frames=30, schedulers=listen)
    assert np.transpose(heard[8::10]).tolist() == list(cqis.values())


def test_a_headline_compares_only_those_that_carried_the_traffic(tmp_path):
    def silent(request):
        return None

    flags = {"users": 2, "load": 0.2, "file_bytes": 2e4, "frames": 300, "output": tmp_path}
    found = lab.emulate(SITE, **flags, schedulers=["proportional-fair", "cell-dtx", silent])

    fair, dtx, mute = found.rows()
    assert mute["supply.mean_w"] < dtx["supply.mean_w"] <= fair["supply.mean_w"]
    assert mute["satisfied_users"] == 0
    headline = str(found).splitlines()[-1]
    assert "silent" not in headline
    assert f"downloads at {dtx['download_bps'] / 1e6:.3g} Mbit/s against" in headline
    assert "saves energy: silent, 0 %" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_sweep_pairs_its_seeds_and_keeps_records(tmp_path):
    flags = {"users": 2, "file_bytes": 1e4, "frames": 50, "seeds": 2, "records": True}
    names = ["proportional-fair", "cell-dtx"]
    found = lab.sweep(SITE, **flags, vary={"load": [0.2]}, schedulers=names, output=tmp_path)

    fair_bps, dtx_bps = np.reshape([row["download_bps"] for row in found.rows()], (2, 2))
    first, second = (row for row in found.summary() if row["figure"] == "download_bps")
    assert first["ratio"] is None
    assert second["ratio"] == pytest.approx(np.mean(dtx_bps / fair_bps))
    assert "Each over proportional fair" in str(found)
    with (tmp_path / "packets.csv").open(newline="") as file:
        runs = {(row["load"], row["seed"], row["scheduler"]) for row in csv.DictReader(file)}
    assert runs == {("0.2", seed, name) for seed in "01" for name in names}


def edited(**fields):
    site = copy.deepcopy(SITE)
    site["carriers"][1] |= fields
    return site


@pytest.mark.parametrize(
    ("site", "flags", "cause"),
    [
        (edited(name="low"), {}, r"carriers\[1\].name.*is taken"),
        (edited(of_w=3), {}, "did you mean off_w"),
        (edited(off_w=300), {}, "above the supply's idle_w"),
        (edited(supply="128t"), {}, "one of 3gpp"),
        (edited(supply=None), {}, "high has no supply"),
        (edited(carrier=TDD | {"pattern": "U"}), {}, "no downlink slot"),
        (edited(carrier=TDD | {"pattern": None}), {}, "F for FDD"),
        (edited(carrier=TDD | {"subcarrier_spacing_hz": 30}), {}, r"carriers\[1\].carrier.subc"),
        (SITE, {"users": 1}, "one for each carrier"),
        (SITE, {"load": 0.1, "files_hz": 2}, "does not go with --load"),
        (SITE, {"frame_s": 0.0025}, "multiple of the slot"),
        (SITE, {"preset": "nr"}, "does not go with a site file"),
        (None, {"preset": "nr", "load": 0.3}, "--load needs --preset macro, or a site"),
    ],
)
def test_what_does_not_fit_is_named(site, flags, cause):
    with pytest.raises(mtwf.ArgumentError, match=cause):
        lab.emulate(site, **FAIR, **flags, frames=1)
