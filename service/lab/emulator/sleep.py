"""The rules of sleep, and the cheapest sleep for a pause that is known in advance."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from schemas.supply import NodeSupply
from service.lab.emulator.decisions import ROUNDING_S, Sleep, Work, require
from service.model.problem import Node
from service.numerics.arrays import Floats


def check_orders(
    nodes: Sequence[Node],
    supplies: Sequence[NodeSupply],
    frame_s: float,
    running: Sequence[Sleep],
    ordered: Sequence[Sleep],
) -> None:
    awake_s = awake_from_s(running, len(nodes))
    for node, level, start_s, end_s in sorted(ordered):
        supply, name = supplies[node], nodes[node].name
        require(0 <= level < len(supply.sleep), "bad_sleep", f"{name} has no level {level}")
        least_s, most_s = supply.sleep[level].transition_s, supply.max_sleep_s
        require(
            least_s - ROUNDING_S <= end_s - start_s <= most_s + ROUNDING_S,
            "bad_sleep",
            f"{name} is to sleep for {end_s - start_s:g} s, outside {least_s:g} to {most_s:g} s",
        )
        require(
            awake_s[node] - ROUNDING_S <= start_s <= frame_s + ROUNDING_S,
            "bad_sleep",
            f"{name} is to sleep from {start_s:g} s, when it still sleeps or the frame is over",
        )
        awake_s[node] = end_s


def check_awake(nodes: Sequence[Node], sleeps: Sequence[Sleep], work: Work) -> None:
    if sleeps:
        sleeper, _, from_s, to_s = np.array(sleeps).T
        overlap_s = np.minimum(work.end_s[:, None], to_s) - np.maximum(
            work.start_s[:, None], from_s
        )
        is_busy = (work.sends + work.receives)[:, sleeper.astype(int)] > 0
        woken = sleeper[(is_busy & (overlap_s > ROUNDING_S)).any(axis=0)]
        names = ", ".join(nodes[int(node)].name for node in woken)
        require(not names, "asleep", f"work is given to {names} while asleep")


def awake_from_s(running: Sequence[Sleep], nodes: int) -> Floats:
    awake_s = np.zeros(nodes)
    for sleep in running:
        awake_s[sleep.node] = max(awake_s[sleep.node], sleep.end_s)
    return awake_s


def carried_over(sleeps: Sequence[Sleep], frame_s: float) -> list[Sleep]:
    """Those that outlast the frame, as the next one sees them."""
    return [
        Sleep(node, level, 0.0, end_s - frame_s)
        for node, level, _, end_s in sleeps
        if end_s > frame_s + ROUNDING_S
    ]


def sleeps_through(node: int, supply: NodeSupply, start_s: float, end_s: float) -> Iterator[Sleep]:
    """As long as they may be, each at its cheapest level, and only where they save energy."""
    while supply.sleep and (length_s := min(end_s - start_s, supply.max_sleep_s)) > ROUNDING_S:
        saved_j = [
            (supply.idle_w - level.power_w) * length_s - level.transition_j
            if level.transition_s <= length_s + ROUNDING_S
            else -math.inf
            for level in supply.sleep
        ]
        if max(saved_j) <= 0:
            return
        yield Sleep(node, saved_j.index(max(saved_j)), start_s, start_s + length_s)
        start_s += length_s


def sleeps_after_work(
    supplies: Sequence[NodeSupply],
    frame_s: float,
    running: Sequence[Sleep],
    work: Work,
    wake_s: Floats,
) -> list[Sleep]:
    """Each node sleeps from its last work in this frame until its `wake_s`."""
    is_busy = work.sends + work.receives > 0
    done_s = (is_busy * work.end_s[:, None]).max(axis=0, initial=0)
    free_s = np.maximum(done_s, awake_from_s(running, len(supplies)))
    sleeps = []
    for node in np.flatnonzero(free_s < frame_s - ROUNDING_S).tolist():
        for sleep in sleeps_through(node, supplies[node], float(free_s[node]), float(wake_s[node])):
            if sleep.start_s >= frame_s - ROUNDING_S:
                break
            sleeps.append(sleep)
    return sleeps
