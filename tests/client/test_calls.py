import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import mtwf
from mtwf import _requests, answers
from schemas import responses
from schemas.examples import ALLOCATE
from schemas.requests import AllocateRequest, EvaluateRequest
from schemas.scenario import Channels
from schemas.schedule import ScheduleRequest
from tests.support import ROOT, allocate, changed, example, timeless, with_options

CELL = {name: ALLOCATE[name] for name in ("bandwidth_hz", "noise", "services")}
H = 3e-6 * (np.random.default_rng(0).normal(size=(3, 2, 6, 2)) @ [1, 1j])
GAINS = np.abs(H) ** 2
ONE_USER = CELL | {"bs_relay": GAINS[0], "user_relay": GAINS[1]}


def as_lists(bs_relay, user_relay):
    return CELL | {"channels": {"bs_relay": bs_relay.tolist(), "user_relay": user_relay.tolist()}}


def as_wire(answer):
    return timeless(answer.model_dump(exclude_none=True))


@pytest.mark.parametrize(
    "channels",
    [
        {"bs_relay": H[0], "user_relay": H[1]},
        {"bs_relay": H[0].astype(np.complex64), "user_relay": H[1:2]},
        {"bs_relay": np.asfortranarray(GAINS[0]), "user_relay": GAINS[1].astype(">f8")},
        {"bs_relay": H[0], "user_relay": GAINS[1], "unit": "linear"},
        {"bs_relay": H[0], "user_relay": np.abs(H[1]), "unit": "amplitude"},
        {"bs_relay": 10 * np.log10(GAINS[0]), "user_relay": 10 * np.log10(GAINS[1]), "unit": "db"},
        {"bs_relay": GAINS[0].tolist(), "channels": {"user_relay": GAINS[1]}},
        {"bs_relay": H[0], "users": [{"id": "only", "user_relay": H[1]}]},
    ],
)
def test_every_form_of_the_same_channels_gets_the_same_answer(client, channels):
    expected_w = allocate(as_lists(GAINS[0], GAINS[1]))["total_power_w"]
    assert client.allocate(**CELL, **channels).total_power_w == pytest.approx(expected_w, rel=1e-5)
    assert b'"packed"' in _requests.to_body(channels)[0]


def test_a_wideband_report_holds_on_every_subcarrier(client):
    answer = client.allocate(**CELL, bs_relay=GAINS[0], user_relay=GAINS[1, :, :1])
    expected_w = allocate(as_lists(GAINS[0], GAINS[1, :, :1]))["total_power_w"]
    assert answer.total_power_w == pytest.approx(expected_w, rel=1e-5)


@pytest.mark.parametrize("scale", [1e-32, 1e-38])
def test_gains_too_small_for_32_bits_arrive_whole(client, scale):
    request = as_lists(*(scale * GAINS[:2])) | {"noise": {"power_w": 1e-40}}
    answer = client.allocate(**request)
    assert as_wire(answer) == timeless(allocate(request))


def test_a_gain_too_large_for_32_bits_is_refused_by_its_own_value(client):
    with pytest.raises(mtwf.RefusalError, match=r"users\[1\].user_relay\[0\]\[0\]: is 1e\+50"):
        client.allocate(**CELL, bs_relay=GAINS[0], user_relay=[GAINS[1], np.full((2, 6), 1e50)])


def test_arrays_cover_the_band_and_agree_with_the_rows(client):
    answer = client.allocate(**ONE_USER, reserved_subcarriers=np.array([0, 5]))
    assert (answer.relay[[0, 5]].tolist(), answer.service[5]) == ([-1, -1], "")
    assert answer.bs_power_w.sum() == pytest.approx(answer.node_power.bs_w)
    for name in type(answer.subcarriers[0]).model_fields.keys() - {"index"}:
        array = getattr(answer, name)
        assert array.shape == (6,)
        assert all(array[row.index] == getattr(row, name) for row in answer.subcarriers)
    assert pickle.loads(pickle.dumps(answer)).relay.tolist() == answer.relay.tolist()


def test_an_answers_rows_can_be_scored_and_started_from(client):
    answer = client.allocate(**ONE_USER)
    scored = client.evaluate(**ONE_USER, subcarriers=answer.subcarriers)
    again = client.allocate(**ONE_USER, options={"warm_start": answer.subcarriers})
    assert scored.feasible
    assert scored.total_power_w == pytest.approx(answer.total_power_w)
    assert again.total_power_w <= answer.total_power_w * (1 + 1e-9)


@pytest.mark.parametrize(("users", "second"), [(None, "ue1"), (["a", {"id": "b"}], "b")])
def test_the_first_axis_holds_the_users_in_order(client, users, second):
    services = [{"id": "s", "user": second, "max_delay_s": 0.01}]
    services[0]["uplink"] = {"bits": np.array([300]), "age_s": np.zeros(1, np.float32)}
    user_relay = np.stack([0 * H[1], H[2]])
    frame = CELL | {"services": services, "frame_s": np.float64(0.01)}
    answer = client.schedule(**frame, bs_relay=H[0], user_relay=user_relay, users=users)
    assert answer.services[0].uplink_bits == pytest.approx(300)
    assert set(answer.user[answer.user_power_w > 0]) == {second}


def test_an_idle_cell_gets_arrays_of_zeros(client):
    idle = CELL | {"services": [], "frame_s": 0.01}
    answer = client.schedule(**idle, bs_relay=H[0], user_relay=H[:0])
    assert answer.bs_power_w.tolist() == [0.0] * 6


def test_the_state_is_carried_along_and_outlasts_a_refusal(client, http):
    def schedule(request, **options):
        return http.post("/schedule", json=with_options(request, **options)).json()

    frame = example("schedule")  # Whole dB, which 32 bits hold exactly.
    first = client.schedule(**frame)
    with pytest.raises(mtwf.RefusalError):
        client.schedule(**frame | {"frame_s": -1})
    weaker = changed("noise.figure_db", 12, frame)
    second = client.schedule(**weaker)
    assert as_wire(second) == timeless(schedule(weaker, state=first.state))
    assert second.state != schedule(weaker)["state"]
    assert client.schedule(**weaker, options={"state": first.state}).state == second.state
    client.state = None
    assert client.schedule(**frame).state == first.state


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"bs_relay": None}, "bs_relay: is required"),
        ({"bs_relay": GAINS}, "bs_relay: has shape (3, 2, 6)"),
        ({"bs_relay": []}, "bs_relay: has shape (0,)"),
        ({"bs_relay": [[1, 2], [3]]}, "bs_relay: is no rectangular array"),
        ({"bs_relay": "gains.csv"}, "bs_relay: must hold real or complex numbers"),
        ({"bs_relay": GAINS[0] > 0}, "not bool"),
        ({"bs_relay": np.ma.masked_greater(GAINS[0], 0)}, "bs_relay: has masked values"),
        ({"user_relay": GAINS[1].T}, "one of them looks transposed"),
        ({"user_relay": GAINS[1, 0]}, "user_relay: has shape (1, 6) but bs_relay has (2, 6)"),
        ({"user_relay": GAINS[None]}, "user_relay: has shape (1, 3, 2, 6)"),
        ({"user_relay": H[1]}, "unit: user_relay is complex and bs_relay is real"),
        ({"user_relay": H[1], "unit": "dB"}, "user_relay: is complex"),
        ({"users": ["a", "b"]}, "users: names 2, but user_relay of shape (2, 6) holds 1"),
        ({"users": "a"}, "users: must be a list"),
        ({"users": [{"id": "a", "user_relay": GAINS[1]}]}, "user_relay: is given twice"),
        ({"channels": {"bs_relay": GAINS[0]}}, "bs_relay: is given twice"),
        ({"channels": GAINS}, "channels: must be a mapping"),
        (
            {"noise": {"power_w": 1j}},
            "noise: cannot be sent as JSON: it holds a value of type comp",
        ),
        ({"radio": {"snr_gap_db": np.timedelta64(3, "ns")}}, "radio: cannot be sent"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_argument_is_named(client, keywords, cause):
    with pytest.raises(mtwf.ArgumentError, match=re.escape(cause)):
        client.allocate(**ONE_USER | keywords)


@pytest.mark.parametrize(
    ("keywords", "path", "cause"),
    [
        ({"radio": {"user_max_power_w": np.nan}}, "radio.user_max_power_w", "finite"),
        ({"radio": {"user_max_power_w": np.float32("inf")}}, "radio.user_max_power_w", "finite"),
        ({"bs_relay": np.nan * GAINS[0]}, "channels.packed.float32", "bs_relay[0][0] is NaN"),
        ({"bs_relay": np.log10(GAINS[0])}, "channels.packed.float32", "Is it in dB?"),
        ({"option": {}}, "option", "options"),
    ],
)
def test_the_service_names_a_bad_field(client, keywords, path, cause):
    with pytest.raises(mtwf.Error) as caught:
        client.allocate(**ONE_USER | keywords)
    refusal = pickle.loads(pickle.dumps(caught.value))
    assert (refusal.code, refusal.status) == ("invalid_request", 422)
    assert cause in refusal.errors[path]


def test_the_keywords_are_the_wires_fields():
    assert {*_requests.CHANNEL_KEYWORDS, "packed"} == Channels.model_fields.keys()
    for keywords, request in [
        (_requests.AllocateKeywords, AllocateRequest),
        (_requests.EvaluateKeywords, EvaluateRequest),
        (_requests.ScheduleKeywords, ScheduleRequest),
    ]:
        assert {*keywords.__annotations__} == {*request.model_fields, *_requests.CHANNEL_KEYWORDS}


def test_the_attributes_are_the_wires_fields():
    def fields(model):
        schema = model.model_json_schema()
        return {
            name: (set(part["properties"]), set(part["required"]))
            for name, part in (schema["$defs"] | {"": schema}).items()
        }

    assert fields(answers.Allocation) == fields(responses.AllocateResponse)
    assert fields(answers.Evaluation) == fields(responses.EvaluateResponse)
    assert fields(answers.Schedule) == fields(responses.ScheduleResponse)


def test_the_example_controller_keeps_its_queues_short(server):
    command = [sys.executable, ROOT / "examples/controller.py", server.url]
    report = subprocess.check_output(command, text=True)
    bits, energy_j, waiting = re.fullmatch(r"(\d+) bits for (.+) J; (\d+) .*\n", report).groups()
    assert int(bits) == pytest.approx(2 * 100 * 4000, rel=0.2)
    assert float(energy_j) > 0
    assert int(waiting) < 15


def test_the_manuals_examples_run(server, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    exec("\n".join(blocks).replace("mtwf.connect()", f"mtwf.connect({server.url!r})"), {})
    assert capsys.readouterr().out.startswith("True ")


def test_the_manuals_closed_loop_sends_all_packets_and_mostly_sleeps(capsys):
    manual = (ROOT / "docs/closed-loop.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), {})
    *grants, last = capsys.readouterr().out.splitlines()
    assert sum(int(line.split()[4]) for line in grants) >= 12_000
    power_w, waiting = map(int, re.fullmatch(r"(\d+) W, and (\d+) packets wait", last).groups())
    assert 100 < power_w < 220  # Asleep, and idle.
    assert waiting <= 1
