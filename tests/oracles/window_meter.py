"""What each node draws in a frame of /schedule, from the JSON of its request and answer alone."""

import pytest

NO_SUPPLY = {"send_w": 0, "receive_w": 0, "idle_w": 0}


def efficiency(request, kind):
    in_radio = request.get("radio", {}).get(f"{kind}_efficiency", 1)
    return request.get("supply", {}).get(kind, {}).get("efficiency", in_radio)


def assert_supply_holds(request, answer):
    """No node works asleep, every sleep is allowed, and `supply_j` is what a meter would read."""
    users = [user["id"] for user in request["channels"].get("users", [])] or [None]
    relays = range(len(request["channels"]["bs_relay"]))
    assert 0 <= answer["start_s"] <= request["frame_s"] * (1 + 1e-9) - answer["active_s"]
    read = {
        "bs": _node_j(request, answer, "bs", None),
        "users": [_node_j(request, answer, "user", user) for user in users],
        "relays": [_node_j(request, answer, "relay", relay) for relay in relays],
    }
    read["total"] = read["bs"] + sum(read["users"]) + sum(read["relays"])
    for name, energy_j in read.items():
        assert answer["supply_j"][name] == pytest.approx(energy_j, rel=1e-6, abs=1e-15)


def _node_j(request, answer, kind, name):
    figures, frame_s = request["supply"].get(kind, NO_SUPPLY), request["frame_s"]
    rows = [row for row in answer["subcarriers"] if kind == "bs" or row.get(kind) == name]
    heard = {"bs": ["user"], "user": ["bs"], "relay": ["bs", "user"]}[kind]
    power_w, half_s = sum(row[f"{kind}_power_w"] for row in rows), answer["active_s"] / 2
    send_s = half_s * (power_w > 0)
    receive_s = half_s * any(row[f"{sender}_power_w"] for row in rows for sender in heard)
    energy_j = half_s * power_w / efficiency(request, kind)
    energy_j += send_s * figures["send_w"] + receive_s * figures["receive_w"]

    idle_s, busy = frame_s - send_s - receive_s, []
    if rows:
        busy.append((answer["start_s"], answer["start_s"] + answer["active_s"]))
    for sleep in request.get("asleep", []) + answer["sleep"]:
        if (sleep["node"], sleep.get(kind)) != (kind, name):
            continue
        level, start_s = figures["sleep"][sleep["level"]], sleep.get("start_s", 0)
        end_s = start_s + sleep.get("for_s", sleep.get("duration_s"))
        if "duration_s" in sleep:
            assert level["transition_s"] <= sleep["duration_s"] <= figures.get("max_sleep_s", 1)
            assert 0 <= start_s < frame_s
            energy_j += level["transition_j"]
        assert all(end_s <= start or end <= start_s + 1e-15 for start, end in busy)
        busy.append((start_s, end_s))
        asleep_s = min(end_s, frame_s) - start_s
        idle_s, energy_j = idle_s - asleep_s, energy_j + asleep_s * level["power_w"]
    return energy_j + idle_s * figures["idle_w"]
