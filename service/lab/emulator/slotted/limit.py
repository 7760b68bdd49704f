"""A lower bound on a slotted cell's supply power: the floor, plus the least that its bits cost.

It is a linear program. Slots of one kind form a class, and any part of a class may work, on any
share of antennas, for its draw less what the floor draws there. Users divide those slots' blocks,
at Shannon's rates for their mean SINR, up to the highest MCS. The amplifier counts by its chord,
or beside a signal by its least slope. Deadlines, control, feedback and handsets are left out.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from service.lab.emulator.meter import ideal_sleeps
from service.lab.emulator.outcome import Outcome
from service.lab.emulator.slotted.records import NONE, Cell
from service.lab.emulator.slotted.run import SlottedRuns
from service.lab.emulator.slotted.tables import antenna_modes, new_state
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Floats

DENSITIES = 10 ** (-np.arange(0, 12.1, 0.5) / 10)  # Of the even one.


class _SlotClass(NamedTuple):
    direction: int
    shortened: int
    blocks: int  # Those that signals and reservations leave.
    has_all_antennas: bool
    is_paid: bool  # An FDD uplink, which may share its slots' draw with the downlink.
    floor_w: float
    share: float  # Of the run's slots.


def slotted_limit_w(runs: SlottedRuns, outcome: Outcome) -> float | None:
    """For the rates that `outcome` carried."""
    experiment, cell = runs.experiment, runs.cell
    assert experiment.slotted is not None
    layers = experiment.slotted.links.layers.T.ravel()
    slot_bits = np.zeros(len(layers))
    for carried in outcome.flows:
        flow = 2 * carried.user + DIRECTIONS.index(carried.direction)
        slot_bits[flow] += carried.carried_bps * cell.slot_s
    # Each flow has two rows: what its blocks carry, and what its sender's power can.
    bounds, costs_w = [-1.0] * (2 * len(layers)), list[float]()
    entries: list[tuple[int, int, float]] = []

    def add_column(cost_w: float, rows: dict[int, float]) -> None:
        entries.extend((row, len(costs_w), value) for row, value in rows.items())
        costs_w.append(cost_w)

    modes, amplifier_w = antenna_modes(experiment.node_supplies[0]), cell.caps_w[0]
    amplifier_w *= experiment.problem.power_weights[0]
    for own in _slot_classes(runs):
        time_row, elements = len(bounds), own.blocks * cell.elements[own.shortened]
        bounds.append(own.share)
        slope = experiment.node_supplies[0].amplifier_exponent if own.has_all_antennas else 1
        for index in range(len(modes))[-1 if own.has_all_antennas else 0 :]:
            mode, blocks_row = modes[index], len(bounds)
            bounds.append(0.0)
            working = {time_row: 1.0, blocks_row: -1.0}
            for flow in (
                own.direction + 2 * np.flatnonzero(slot_bits[own.direction :: 2])
            ).tolist():
                most, rates = _rates(cell, flow, int(layers[flow]), index, own.blocks)
                working[2 * flow + 1] = -elements * most / slot_bits[flow]
                for density, rate in rates:
                    sent = mode.share * density * own.blocks / cell.blocks
                    rows = {blocks_row: 1.0, 2 * flow: -elements * rate / slot_bits[flow]}
                    add_column(slope * amplifier_w * sent, rows)
            draw_w = mode.receive_w if own.direction else mode.send_w
            add_column(0 if own.is_paid else max(draw_w - own.floor_w, 0), working)
    for flow in np.flatnonzero(slot_bits == 0).tolist():
        bounds[2 * flow] = bounds[2 * flow + 1] = 0.0
    if not slot_bits.any():
        return runs.floor_w
    row, column, value = zip(*entries, strict=True)
    found = linprog(costs_w, coo_array((value, (row, column)), (len(bounds), len(costs_w))), bounds)
    return runs.floor_w + float(found.fun) if found.success else None


def _rates(
    cell: Cell, flow: int, rank: int, mode_index: int, blocks: int
) -> tuple[float, list[tuple[float, float]]]:
    """In bits for each element: the most that the flow gets alone, and what it gets at densities
    from each of these up to the one before."""
    mode, sinr = cell.modes[mode_index], float(cell.sinr[flow % 2, flow // 2].max())
    layers = min(rank, int(mode.max_layers))
    sinr *= mode.gain * (cell.blocks / blocks if flow % 2 else mode.share) / layers
    widths = np.arange(1, cell.blocks + 1) * layers
    sizes = cell.formats["bits"][:, layers - 1, :, 1:] / widths
    by_mcs = (sizes / np.array(cell.elements)[:, None, None]).max(axis=(0, 2))
    most = layers * min(math.log2(1 + sinr), by_mcs.max())
    if flow % 2:  # A handset may put its power on few blocks.
        return most, [(0.0, layers * by_mcs.max())]
    rates = [(1.0, most)]
    for high, low in zip(DENSITIES, [*DENSITIES[1:], 0.0], strict=True):
        if len(allowed := by_mcs[cell.schemes["least_density"] < high * (1 - 1e-9)]):
            rates.append((low, layers * min(math.log2(1 + sinr * high), allowed.max())))
    return most, rates


def _slot_classes(runs: SlottedRuns) -> Iterator[_SlotClass]:
    steps, state = runs.experiment.steps, new_state(runs.experiment, runs.cell)
    slots, free_blocks = state.slots[:steps], (~state.is_used[:steps]).sum(axis=2)
    is_whole = slots["promised_mode"][
        np.arange(steps) // runs.cell.hold_slots * runs.cell.hold_slots
    ]
    floor_w = np.ceil(100 * _floor_by_slot_w(runs)) / 100
    for direction, name in enumerate(("has_downlink", "has_uplink")):
        is_paid = slots["has_downlink"] & bool(direction)
        columns = slots["shortened"], free_blocks[:, direction], is_whole != NONE, is_paid, floor_w
        kinds, counts = np.unique(np.column_stack(columns)[slots[name]], axis=0, return_counts=True)
        for (shortened, blocks, whole, paid, own_w), count in zip(kinds, counts, strict=True):
            if blocks:
                flags = bool(whole), bool(paid)
                yield _SlotClass(
                    direction, int(shortened), int(blocks), *flags, own_w, count / steps
                )


def _floor_by_slot_w(runs: SlottedRuns) -> Floats:
    """The base station's, without its amplifier. A sleep's transition is spread over its slots:
    work in one of them costs at least that slot's share of what the sleep saves."""
    experiment, slot_s, bs = runs.experiment, runs.cell.slot_s, runs.experiment.node_supplies[0]
    usage, start_s = runs.signals_usage, np.arange(experiment.steps, dtype=np.float64) * slot_s
    energy_j = usage.send_j + usage.receive_j + bs.idle_w * (slot_s - usage.busy_s)
    floor_w: Floats = energy_j[:, 0] / slot_s
    for node, index, from_s, to_s in ideal_sleeps(
        experiment, start_s, start_s + slot_s, usage.busy_s > 0
    ):
        if node == 0:
            level, own = bs.sleep[index], slice(round(from_s / slot_s), round(to_s / slot_s))
            floor_w[own] = level.power_w + level.transition_j / (to_s - from_s)
    return floor_w
