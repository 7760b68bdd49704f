import numpy as np
import pytest

from service.cli.main import main


def test_it_keeps_a_users_only_relay_and_removes_a_useless_one(tmp_path, capsys):
    user_relay = np.zeros((2, 3, 8))
    user_relay[0, 0] = user_relay[1, 2] = 1e-10
    np.savez(tmp_path / "cell.npz", bs=np.full((3, 8), 1e-10), users=user_relay)
    files = f"--bs-relay={tmp_path}/cell.npz:bs", f"--user-relay={tmp_path}/cell.npz:users"
    flags = "--bandwidth-hz=2e7", "--traffic=xr", "--frames=20", "--supply=earth"

    assert main(["energy", *files, *flags, "--day", "8:1", "16:2"]) == 0

    periods, *_, relays, conclusion = capsys.readouterr().out.split("\n\n")
    night_w, busy_w = (float(line.split()[2]) for line in periods.splitlines()[1:])
    assert float(conclusion.split()[3]) == pytest.approx(
        (8 * night_w + 16 * busy_w) / 1000, rel=0.01
    )
    assert "Worth keeping: relay 0, 2." in conclusion
    assert relays.splitlines()[2].split()[:3] == ["1", "remove", "-0.103"]  # It idled at 4.3 W.


@pytest.mark.parametrize(("day", "cause"), [("8:1", "has 8 hours"), ("24:2", "the cell has 1")])
def test_a_day_that_does_not_fit_is_refused(day, cause, capsys):
    assert main(["energy", "--preset=paper", "--day", day]) == 1
    assert cause in capsys.readouterr().err
