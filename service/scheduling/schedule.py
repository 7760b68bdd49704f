"""Schedule one frame: plan it, search, share out the grants, and note what the next should know."""

import numpy as np

from service.numerics.clock import OutOfTime
from service.scheduling.forecast import fitted_network
from service.scheduling.frame import Frame, Schedule
from service.scheduling.history import History, Loads, note_levels, note_misses, note_surprise
from service.scheduling.outcome import list_grants, unserved_causes
from service.scheduling.plan import Plan, plan_frame
from service.scheduling.policy import share_grants
from service.scheduling.search import Result, Task, search


def schedule_frame(frame: Frame, history: History, out_of_time: OutOfTime) -> Schedule:
    """Never refuses: what does not fit is left in its queue. Brings `history` up to date."""
    if len(frame.queues.flow) == 0:
        no_rows, nothing = np.zeros(0, np.int32), np.zeros(0)
        note_levels(history, frame.duration_s, Loads(no_rows, nothing, nothing), nothing, nothing)
        note_surprise(history, nothing, nothing)
        history.log_markup[:] = 0.0
        return Schedule(no_rows, no_rows, no_rows, np.zeros((0, 3)), [], nothing, {})
    plan = plan_frame(frame, history, fitted_network())
    return close_frame(frame, history, plan, search_plan(plan, out_of_time))


def search_plan(plan: Plan, out_of_time: OutOfTime) -> Result:
    task = Task(plan.links, plan.costs, plan.demand, plan.rates, out_of_time)
    return search(task, plan.flat, plan.weights)


def close_frame(frame: Frame, history: History, plan: Plan, result: Result) -> Schedule:
    active, paces, sent = plan.active, plan.paces, result.sent
    sent_nats = sent.bits / plan.rates.bits_per_nat
    note_levels(history, frame.duration_s, plan.loads, result.log_level, sent_nats)
    note_surprise(history, result.log_level - plan.situation.log_usual, sent_nats)
    history.log_markup[:] = 0.0
    history.log_markup[active.nodes] = np.log(result.relaxed_weights / plan.links.own_weights)

    taken_bits = share_grants(
        active.queue_flow, active.order, paces, plan.admitted, plan.deferrable, sent.bits
    )
    note_misses(history, frame.queues.flow, frame.queues.priority, taken_bits < paces.due_bits)
    used = np.flatnonzero(result.power_w[:, 2]).astype(np.int32)
    rows = used, active.users[result.owner[used]], sent.relay[used], result.power_w[used]
    grants = list_grants(frame, active.flows, result, active.by_flow(taken_bits))
    unserved = unserved_causes(
        active.queue_flow,
        plan.links,
        paces,
        plan.admitted.is_out_of_reach,
        plan.reach_nats[active.queue_flow],
        taken_bits,
        result.weights,
    )
    return Schedule(*rows, grants, taken_bits, unserved, result.is_cut_short)
