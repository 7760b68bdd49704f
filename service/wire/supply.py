"""`supply` and `asleep` to the model's supply, and sleeps and energies to an answer's values."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from schemas import supply as wire
from schemas.schedule import ScheduleRequest
from service.errors import InvalidRequestError
from service.model.evaluation import Finding
from service.model.supply import NodeSupply, Sleep, SleepLevel, Supply
from service.numerics.arrays import Floats
from service.scheduling.queues import BEST_EFFORT_BURST_SHARE, BEST_EFFORT_DELAY_S, Budgets
from service.wire.answers import Document
from service.wire.faults import excerpt
from service.wire.users import UserIndex


def to_supply(
    supply: wire.Supply | None,
    asleep: Sequence[wire.RunningSleep] | None,
    users: UserIndex,
    relays: int,
) -> Supply | None:
    if supply is None:
        if asleep:
            raise InvalidRequestError.at("asleep", "needs supply, which defines its levels")
        return None
    kinds = {kind: _to_node(getattr(supply, kind), kind) for kind in ("bs", "user", "relay")}
    running: list[Sleep] = []
    place_of: dict[int, int] = {}
    for place, sleep in enumerate(asleep or ()):
        path = f"asleep[{place}]"
        node = _sleeping_node(sleep, path, users, relays)
        if place_of.setdefault(node, place) != place:
            message = f"names the same node as asleep[{place_of[node]}]; a node has one sleep"
            raise InvalidRequestError.at(path, message)
        if sleep.level >= (levels := len(kinds[sleep.node].levels)):
            known = f"has levels 0 to {levels - 1}" if levels else "has none"
            message = f"{excerpt(sleep.level)} is no level; supply.{sleep.node}.sleep {known}"
            raise InvalidRequestError.at(f"{path}.level", message)
        running.append(Sleep(node, sleep.level, 0.0, sleep.for_s))
    bs, user, relay = kinds.values()
    return Supply(bs, user, relay, len(users.ids), relays, tuple(running))


def to_budgets(
    request: ScheduleRequest,
    owners: Sequence[int],
    user_count: int,
    frame_s: float,
    warnings: list[Finding],
) -> Budgets:
    """`owners` are the services' users. Without a supply no one sleeps, so none counts."""
    delays_s, shares = [math.inf] * user_count, [0.0] * user_count
    if (supply := request.supply) is not None:
        best_effort = BEST_EFFORT_DELAY_S, min(supply.burst_share, BEST_EFFORT_BURST_SHARE)
        for service, user in zip(request.services, owners, strict=True):
            own = service.max_delay_s
            delay_s, share = (own, supply.burst_share) if own else best_effort
            delays_s[user], shares[user] = min(delays_s[user], delay_s), max(shares[user], share)
        pairs = zip(delays_s, shares, strict=True)
        slept_s = min((delay_s * (1 - share) for delay_s, share in pairs), default=math.inf)
        warnings += no_sleep_fits(supply, frame_s + slept_s)
    return Budgets(np.array(delays_s), np.array(shares))


def no_sleep_fits(supply: wire.Supply, longest_s: float) -> list[Finding]:
    shortest_s = min((s.transition_s for s in supply.bs.sleep), default=0) if supply.bs else 0
    if shortest_s <= longest_s + 1e-12:
        return []
    message = (
        f"the base station cannot sleep: that takes {shortest_s:g} s, but the frame, the listed "
        f"services' max_delay_s and a supply.burst_share of {supply.burst_share:g} leave at most "
        f"{longest_s:g} s"
    )
    return [Finding("no_sleep_fits", message)]


def to_supply_answer(
    sleeps: Iterable[tuple[int, int, float, float]], energy_j: Floats, users: UserIndex
) -> Document:
    """The answer's `sleep` and `supply_j`."""
    node_j, first_relay = energy_j.tolist(), 1 + len(users.ids)
    return {
        "sleep": [_to_sleep(*sleep, users.ids) for sleep in sleeps],
        "supply_j": {
            "total": sum(node_j),
            "bs": node_j[0],
            "users": node_j[1:first_relay],
            "relays": node_j[first_relay:],
        },
    }


def _to_sleep(
    node: int, level: int, start_s: float, duration_s: float, ids: Sequence[str | None]
) -> Document:
    sleep: Document = {"node": "user", "level": level, "start_s": start_s, "duration_s": duration_s}
    if node == 0:
        sleep["node"] = "bs"
    elif node > len(ids):
        sleep["node"], sleep["relay"] = "relay", node - 1 - len(ids)
    elif ids[node - 1] is not None:
        sleep["user"] = ids[node - 1]
    return sleep


def _to_node(node: wire.NodeSupply | None, kind: str) -> NodeSupply:
    if node is None:
        return NodeSupply()
    for name, power_w in (("send_w", node.send_w), ("receive_w", node.receive_w)):
        if power_w < node.idle_w:
            raise InvalidRequestError.at(
                f"supply.{kind}.{name}",
                f"is {power_w:g} W, below the {node.idle_w:g} W of idle_w; "
                "give all that the node then draws, not what it adds to idling",
            )
    levels = tuple(SleepLevel(s.power_w, s.transition_s, s.transition_j) for s in node.sleep)
    for index, level in enumerate(levels):
        if level.power_w > node.idle_w:
            raise InvalidRequestError.at(
                f"supply.{kind}.sleep[{index}].power_w",
                f"is {level.power_w:g} W, above the {node.idle_w:g} W of idle_w; "
                "a sleep cannot draw more than idling",
            )
    # A short max_sleep_s may rule out the deep levels, as a cell's synchronisation signal does.
    if levels and min(level.transition_s for level in levels) > node.max_sleep_s:
        raise InvalidRequestError.at(
            f"supply.{kind}.sleep[0].transition_s",
            f"is {levels[0].transition_s:g} s, above the {node.max_sleep_s:g} s of max_sleep_s, "
            "and no other level fits either; for a node that never sleeps, leave sleep out",
        )
    return NodeSupply(node.send_w, node.receive_w, node.idle_w, levels, node.max_sleep_s)


def _sleeping_node(sleep: wire.RunningSleep, path: str, users: UserIndex, relays: int) -> int:
    for kind, value in (("relay", sleep.relay), ("user", sleep.user)):
        if value is not None and sleep.node != kind:
            message = f"goes only with node '{kind}', not with '{sleep.node}'"
            raise InvalidRequestError.at(f"{path}.{kind}", message)
    if sleep.node == "bs":
        return 0
    if sleep.node == "user":
        return 1 + users.find(sleep.user, f"{path}.user")
    if sleep.relay is None:
        raise InvalidRequestError.at(f"{path}.relay", "is required with node 'relay'")
    check_relay(sleep.relay, relays, f"{path}.relay")
    return 1 + len(users.ids) + sleep.relay


def check_relay(relay: int, relays: int, path: str) -> None:
    if relay >= relays:
        known = f"the relays are 0 to {relays - 1}" if relays else "the cell has no relays"
        raise InvalidRequestError.at(path, f"{excerpt(relay)} is out of range; {known}")
