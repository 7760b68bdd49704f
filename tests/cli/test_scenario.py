import json

import numpy as np
import pytest
from scipy.io import savemat

from service.cli.main import main
from tests.support import allocate

H = np.array([[1 + 2j, -0.5j, 0.25], [3, 0.5 - 1j, 0]]) * 1e-5
GAINS = np.abs(H) ** 2


@pytest.fixture(autouse=True)
def _in_a_folder_of_channels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)
    np.save("tall.npy", GAINS.T)
    np.save("cube.npy", np.ones((2, 2, 2)))
    np.save("objects.npy", np.array([{}]))
    np.save("nan.npy", GAINS * [1, np.nan, 1])
    np.savez("both.npz", bs=H, user=GAINS)
    savemat("h.mat", {"H": H, "fc": 3.5e9})
    np.savetxt("h.csv", H, delimiter=",")
    np.savetxt("amplitude.txt", np.abs(H))
    with np.errstate(divide="ignore"):
        np.savetxt("db.csv", 10 * np.log10(GAINS), delimiter=";")
    (tmp_path / "cut.mat").write_bytes((tmp_path / "h.mat").read_bytes()[:150])


def from_file(source, *flags):
    return main(
        ["scenario", "--bs-relay", source, "--user-relay", source, "--bandwidth-hz=1e7", *flags]
    )


@pytest.mark.parametrize("preset", ["paper", "LTE", "5G"])
def test_a_preset_is_ready_to_allocate(capsys, preset):
    assert main(["scenario", "--preset", preset, "--users=2", "--traffic", "voice", "voice"]) == 0
    answer = allocate(json.loads(capsys.readouterr().out))
    assert len({row["service"] for row in answer["subcarriers"]}) == 4


def test_the_seed_decides_the_channels(capsys):
    texts = []
    for seed in "112":
        main(["scenario", "--preset=lte", "--seed", seed])
        texts.append(capsys.readouterr().out)
    assert texts[0] == texts[1] != texts[2]


@pytest.mark.parametrize(
    "arguments",
    [
        "h.npy",
        "both.npz:bs",
        "both.npz:user",
        "h.mat",
        "h.csv",
        "db.csv --unit dB",
        "amplitude.txt --unit amplitude",
        "tall.npy --rows subcarriers",
    ],
)
def test_every_form_gives_the_same_gains(capsys, arguments):
    assert from_file(*arguments.split()) == 0
    channels = json.loads(capsys.readouterr().out)["channels"]
    np.testing.assert_allclose(channels["bs_relay"], GAINS, rtol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("db.csv", "--unit db"),
        ("h.npy --unit db", "complex values"),
        ("tall.npy", "transposed"),
        ("cube.npy", "(2, 2, 2)"),
        ("nan.npy", "relay 0, subcarrier 1 is nan"),
        ("both.npz", "it holds 'bs', 'user'"),
        ("objects.npy", "plain numbers"),
        ("cut.mat", "damaged"),
        ("h.npy --relays 3", "--relays does not go with"),
        ("h.npy --bandwidth-hz=-1", "bandwidth_hz"),
    ],
)
def test_what_cannot_be_read_is_explained(capsys, arguments, cause):
    assert from_file(*arguments.split()) == 1
    assert cause in capsys.readouterr().err
