"""SCIP on the plain formulation. It gets a process of its own, since its Ipopt can crash."""

import multiprocessing
import time

from pyscipopt import SCIP_EVENTTYPE

from tests.oracles.scip import build_model


def scip_progress(problem, max_total_w, time_limit_s):
    """(seconds, watts) at each new allocation and at the end, and whether SCIP crashed."""
    context = multiprocessing.get_context("spawn")
    found = context.SimpleQueue()
    process = context.Process(target=_solve, args=(problem, max_total_w, time_limit_s, found))
    process.start()
    process.join()
    progress = []
    while not found.empty():
        progress.append(found.get())
    return progress, process.exitcode != 0


def _solve(problem, max_total_w, time_limit_s, found):
    model, unit_w = build_model(problem, max_total_w)
    model.setParam("limits/time", time_limit_s)
    started_s = time.perf_counter()  # Building the model is not held against it.

    def record(*_):
        found.put(
            (time.perf_counter() - started_s, unit_w * model.getSolObjVal(model.getBestSol()))
        )

    model.attachEventHandlerCallback(record, [SCIP_EVENTTYPE.BESTSOLFOUND])
    model.optimize()
    if model.getNSols():
        record()
