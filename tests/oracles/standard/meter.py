"""What each node draws, to the symbol."""

from tests.oracles.standard.duties import SYMBOLS, all_duties, carried_out
from tests.oracles.standard.frame import BS, node_of


def supply_j(frame, answer):
    """By node: the base station, the users and the repeaters."""
    shares = {entry["slot"]: entry["antenna_share"] for entry in answer.get("slots", ())}
    done, frame_s = carried_out(frame, all_duties(frame, answer)), frame.length * frame.slot_s
    drawn_j = {node: frame.figures(node[0])["idle_w"] * frame_s for node in frame.nodes}
    for node, slots in done.items():
        for slot in (slot for slot in slots if slot < frame.length):
            share = shares.get(slot, 1) if node == BS else 1
            drawn_j[node] += frame.slot_s * _above_idle_w(frame, node, slots[slot], share)
    sleeps = [(node, sleep, 0, sleep["for_s"]) for node, sleep in frame.asleep.items()]
    sleeps += [(node_of(s), s, s["start_s"], s["duration_s"]) for s in answer.get("sleep", ())]
    for node, sleep, start_s, length_s in sleeps:
        figures = frame.figures(node[0])
        level = figures["sleep"][sleep["level"]]
        drawn_j[node] -= (figures["idle_w"] - level["power_w"]) * min(length_s, frame_s - start_s)
        drawn_j[node] += level.get("transition_j", 0) * ("start_s" in sleep)
    return list(drawn_j.values())


def rest_j(figures, gap_s):
    """The least that a node draws between two duties, if one sleep may fill the gap."""
    levels = [level for level in figures["sleep"] if level["transition_s"] <= gap_s + 1e-12]
    asleep_j = [level["power_w"] * gap_s + level["transition_j"] for level in levels]
    return min([figures["idle_w"] * gap_s, *asleep_j])


def _above_idle_w(frame, node, duties, share):
    kind = node[0]
    figures = frame.antennas(share) if node == BS else frame.figures(kind)
    own = frame.figures(kind)
    sending, working = _busy_share([d for d in duties if d.is_sent]), _busy_share(duties)
    draw_w = figures["send_w"] * sending + figures["receive_w"] * (working - sending)
    cap_w = share * frame.cap_w(node)
    data_w = sum(duty.power_w for duty in duties if duty.kind == "data")
    signals_w = sum(d.power_w * d.symbols / SYMBOLS for d in duties if d.kind == "signal")
    if mean_w := data_w + signals_w:
        mean_w = min(mean_w, sending * cap_w) if kind == "relay" else mean_w
        efficiency = own.get("efficiency", frame.radio.get(f"{kind}_efficiency", 1))
        load = (mean_w / sending / cap_w) ** own.get("amplifier_exponent", 1)
        draw_w += sending * cap_w / efficiency * load
    return draw_w - own["idle_w"] * working


def _busy_share(duties):
    """All of a slot's DCIs share the control channel's symbols."""
    control = max((duty.symbols for duty in duties if duty.kind == "dci"), default=0)
    return min(control + sum(d.symbols for d in duties if d.kind != "dci"), SYMBOLS) / SYMBOLS
