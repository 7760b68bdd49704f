"""An answer as text for a terminal."""

import collections
from typing import Any

from service.lab.text import HALF_FRAME_KEY, printable, si, table
from service.model.problem import DIRECTIONS

MOST_SUBCARRIERS_SHOWN = 32
MODEM_COLUMNS = {"mcs": "d", "block_bits": "d", "bler": ".2g"}
GRANT_COLUMNS = {  # Each is shown only if it tells something.
    "layers": "layers",
    "reserved_mcs": "signalled MCS",
    "control_slot": "DCI slot",
    "aggregation_level": "CCEs",
    "feedback_slot": "feedback slot",
}


def answer_text(answer: dict[str, Any]) -> str:
    sections = [_summary(answer), _services(answer), _subcarriers(answer), _findings(answer)]
    return "\n\n".join(filter(None, sections))


def schedule_text(answer: dict[str, Any]) -> str:
    sections = [
        _summary(answer),
        _grants(answer),
        _taken_bits(answer),
        _supply(answer),
        _findings(answer),
    ]
    return "\n\n".join(filter(None, sections))


def grants_text(answer: dict[str, Any]) -> str:
    sections = [
        _slot_grants(answer),
        _taken_bits(answer),
        _plan(answer),
        _supply(answer),
        _findings(answer),
    ]
    return "\n\n".join(filter(None, sections))


def _slot_grants(answer: dict[str, Any]) -> str:
    grants = answer["grants"]
    extras = [name for name in GRANT_COLUMNS if any(name in grant for grant in grants)]
    if all(grant.get("layers", 1) == 1 for grant in grants):
        extras = [name for name in extras if name != "layers"]
    rows = [
        [
            str(grant["slot"]),
            grant["direction"],
            grant["user"],
            _path(grant),
            grant.get("retransmission", "-"),
            _place(grant),
            *(f"{grant[name]:{form}}" for name, form in MODEM_COLUMNS.items()),
            si(grant["power_w"], "W"),
            *(str(grant.get(name, "-")) for name in extras),
        ]
        for grant in grants
    ]
    header = ["slot", "direction", "user", "path", "repeats", "blocks", "MCS", "block bits"]
    header += ["error rate", "power", *(GRANT_COLUMNS[name] for name in extras)]
    return table(header, rows, text_columns=6) or "Nothing is sent."


def _plan(answer: dict[str, Any]) -> str:
    """When the base station works, who forwards its signals, and what it has promised."""
    slots = collections.defaultdict(list)
    for entry in answer.get("slots", ()):
        slots[entry["direction"], entry["antenna_share"]].append(str(entry["slot"]))
    working = [[way, f"{100 * a:g} %", ", ".join(own)] for (way, a), own in sorted(slots.items())]
    booked = [
        [str(b["slot"]), b["kind"], b["user"], _path(b), _place(b) if "blocks" in b else "-"]
        for b in answer.get("booked", ())
    ]
    relays = ", ".join(map(str, answer.get("forwarding_relays", ())))
    sections = [
        table(["base station", "antennas", "in slots"], working, text_columns=3),
        relays and f"Relays that forward signals: {relays}.",
        table(["booked in running slot", "for", "user", "path", "blocks"], booked, text_columns=5),
    ]
    return "\n\n".join(filter(None, sections))


def _path(grant: dict[str, Any]) -> str:
    return f"relay {grant['relay']}" if "relay" in grant else "direct"


def _place(grant: dict[str, Any]) -> str:
    if "groups" in grant:
        return f"groups {','.join(map(str, grant['groups']))}"
    return f"{grant['first_block']}-{grant['first_block'] + grant['blocks'] - 1}"


def _supply(answer: dict[str, Any]) -> str:
    if "supply_j" not in answer:
        return ""
    drawn_j = answer["supply_j"]
    rows = [
        [f"{sleep['node']} {sleep.get('user', sleep.get('relay', ''))}", str(sleep["level"])]
        + [si(sleep[name], "s") for name in ("start_s", "duration_s")]
        for sleep in answer["sleep"]
    ]
    drawn = (
        f"The frame draws {si(drawn_j['total'], 'J')}: the base station {si(drawn_j['bs'], 'J')}, "
        f"relays {si(sum(drawn_j['relays']), 'J')}, users {si(sum(drawn_j['users']), 'J')}."
    )
    return f"{drawn}\n\n{table(['asleep', 'level', 'from', 'for'], rows, text_columns=1)}".rstrip()


def _summary(answer: dict[str, Any]) -> str:
    nodes, lines = answer["node_power"], {}
    if "feasible" in answer:
        lines["feasible"] = "yes" if answer["feasible"] else "NO, see the end of this answer"
    lines["total power"] = si(answer["total_power_w"], "W")
    if "gap" in answer:
        lines["total power"] += f", proved at most {100 * answer['gap']:.3f} % above the optimum"
    if "energy_efficiency_bit_per_j" in answer:
        lines["efficiency"] = (
            f"{si(answer['energy_efficiency_bit_per_j'], 'bit/J')}, "
            f"counting reserved bits, {HALF_FRAME_KEY}"
        )
    lines["base station"] = si(nodes["bs_w"], "W")
    lines["users"] = ", ".join(si(power_w, "W") for power_w in nodes["users_w"]) or "none"
    lines["relays"] = ", ".join(si(power_w, "W") for power_w in nodes["relays_w"])
    if answer.get("active_s"):
        lines["window"] = f"{si(answer['active_s'], 's')}, from {si(answer['start_s'], 's')}"
    if "stop_reason" in answer:
        lines["search"] = ", ".join(answer[n] for n in ("algorithm", "stop_reason") if n in answer)
    return "\n".join(f"{label:<14}{text}" for label, text in lines.items())


def _grants(answer: dict[str, Any]) -> str:
    rows = [
        [grant.get("user", "-"), grant["direction"], str(len(grant["subcarriers"]))]
        + [f"{grant['bits']:.0f}"]
        + [f"{grant[name]:{form}}" for name, form in MODEM_COLUMNS.items() if name in grant]
        for grant in answer["grants"]
    ]
    header = ["user", "direction", "subcarriers", "bits", "MCS", "block bits", "error rate"]
    return table(header[: len(rows[0])], rows, text_columns=2) if rows else "Nothing is sent."


def _taken_bits(answer: dict[str, Any]) -> str:
    rows = [[s["id"], *(f"{s[f'{d}_bits']:.0f}" for d in DIRECTIONS)] for s in answer["services"]]
    return table(["service", "downlink bits", "uplink bits"], rows, text_columns=1)


def _services(answer: dict[str, Any]) -> str:
    held = collections.Counter(row["service"] for row in answer["subcarriers"])
    rows = [
        [
            service["id"],
            direction,
            str(held[service["id"]]),
            si(flow["required_rate_bps"], "bit/s"),
            si(flow["rate_bps"], "bit/s"),
            si(flow.get("mean_delay_s"), "s"),
            si(flow.get("percentile_delay_s"), "s"),
            "met" if flow["meets_qos"] else "MISSED",
        ]
        for service in answer["services"]
        for direction in DIRECTIONS
        if (flow := service.get(direction))
    ]
    header = ["service", "direction", "subcarriers", "required", "rate", "mean delay", "percentile"]
    return table([*header, "target"], rows, text_columns=2)


def _subcarriers(answer: dict[str, Any]) -> str:
    if len(answer["subcarriers"]) > MOST_SUBCARRIERS_SHOWN:
        return f"{len(answer['subcarriers'])} subcarriers are in use; --json lists them."
    rows = [
        [str(row["index"]), row["service"], str(row["relay"])]
        + [si(row[f"{node}_power_w"], "W") for node in ("bs", "user", "relay")]
        + [si(row[f"{direction}_rate_bps"], "bit/s") for direction in DIRECTIONS]
        for row in answer["subcarriers"]
    ]
    header = ["subcarrier", "service", "relay", "bs power", "user power", "relay power"]
    return table([*header, *DIRECTIONS], rows, text_columns=2)


def _findings(answer: dict[str, Any]) -> str:
    lines = []
    for kind in ("violation", "warning"):
        for finding in answer.get(f"{kind}s", ()):
            where = "".join(
                f" {finding[key]}" for key in ("service", "direction") if key in finding
            )
            lines.append(printable(f"{kind} {finding['code']}{where}: {finding['message']}"))
    for flow in answer.get("unserved", ()):
        where = f"{flow['cause']} {flow['service']} {flow['direction']}"
        lines.append(printable(f"unserved {where}: {flow['message']}"))
    return "\n".join(lines)
