"""The slotted cell's supply meter, which is right to the symbol."""

from collections.abc import Sequence

import numpy as np

from service.lab.emulator.decisions import Sleep
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.meter import SupplyOutcome, Usage, ideal_sleeps, read_meter
from service.lab.emulator.slotted.records import SYMBOLS, Cell, State
from service.lab.emulator.slotted.tables import antenna_modes
from service.numerics.arrays import Floats


def slot_usage(experiment: Experiment, cell: Cell, state: State) -> Usage:
    """By slot and node."""
    assert experiment.slotted is not None
    work, control = state.work[: experiment.steps], experiment.slotted.carrier.control
    sent, heard = work["sent_symbols"].copy(), work["heard_symbols"].copy()
    if control:
        sent[:, 0] += control.symbols * work["has_dci"][:, 0]
        heard[:, 1:] += control.symbols * work["has_dci"][:, 1:]
    sends = np.minimum(sent / SYMBOLS, 1)
    receives = np.minimum((sent + heard) / SYMBOLS, 1) - sends
    supplies, slots = experiment.node_supplies, np.arange(experiment.steps)
    mode = state.slots["mode"][slots - slots % cell.hold_slots]
    share, bs_send_w, bs_receive_w = np.array(
        [(m.share, m.send_w, m.receive_w) for m in antenna_modes(supplies[0])]
    )[mode].T
    send_j, receive_j = (
        sends * [s.send_w for s in supplies],
        receives * [s.receive_w for s in supplies],
    )
    send_j[:, 0], receive_j[:, 0] = sends[:, 0] * bs_send_w, receives[:, 0] * bs_receive_w
    full_w = sends * experiment.problem.max_power_w
    full_w[:, 0] *= share
    on, radiate_j = np.nonzero(work["radiated_w"]), np.zeros(sends.shape)
    exponents = np.array([s.amplifier_exponent for s in supplies])[on[1]]
    radiate_j[on] = full_w[on] * (work["radiated_w"][on] / full_w[on]) ** exponents
    radiate_j *= experiment.problem.power_weights
    return Usage(*(v * cell.slot_s for v in (radiate_j, send_j, receive_j, sends + receives)))


def muted_w(experiment: Experiment, cell: Cell, state: State, usage: Usage) -> float:
    slots = state.slots.copy()
    slots["mode"] = len(cell.modes) - 1
    full = slot_usage(experiment, cell, state._replace(slots=slots))
    saved_j = full.send_j + full.receive_j - usage.send_j - usage.receive_j
    return float(saved_j.sum()) / experiment.conditions.run_s


def by_frame(experiment: Experiment, values: Floats) -> Floats:
    return np.asarray(values.reshape(experiment.conditions.frames, -1, values.shape[1]).sum(axis=1))


def slotted_supply(
    experiment: Experiment, usage: Usage, sleeps: Sequence[Sleep] | None
) -> SupplyOutcome:
    """Without `sleeps` they are ideal. A node is awake for all of a slot in which it has work."""
    is_ideal, start_s = (
        sleeps is None,
        np.arange(experiment.steps, dtype=np.float64) * experiment.step_s,
    )
    if sleeps is None:
        sleeps = ideal_sleeps(experiment, start_s, start_s + experiment.step_s, usage.busy_s > 0)
    framed = Usage(*(by_frame(experiment, values) for values in usage))
    return read_meter(experiment, framed, sleeps, has_ideal_sleep=is_ideal)
