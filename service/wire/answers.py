"""An evaluation to the JSON values of `schemas.responses`.

These are plain dictionaries because a model for each row would double the cost of an answer.
The tests hold them to the schema.
"""

import math
from typing import Any

import numpy as np

from service.model.evaluation import Evaluation, Finding, FlowOutcome
from service.model.problem import DIRECTIONS, Allocation, Problem
from service.numerics.arrays import Floats
from service.solver.overload import Dropped

Document = dict[str, Any]


def to_answer(problem: Problem, allocation: Allocation, evaluation: Evaluation) -> Document:
    total_w = evaluation.total_power_w
    answer: Document = {"feasible": not evaluation.violations, "total_power_w": total_w}
    efficiency = float(problem.required_rate_bps.sum()) / total_w if total_w else math.inf
    if efficiency < math.inf:
        answer["energy_efficiency_bit_per_j"] = efficiency
    return answer | {
        "node_power": to_node_power(problem, evaluation.node_power_w),
        "subcarriers": _rows(problem, allocation, evaluation),
        "services": [
            {"id": service.id} | {direction: _present(flow) for direction, flow in flows.items()}
            for service, flows in zip(problem.services, evaluation.flows, strict=True)
        ],
        "violations": [_present(finding) for finding in evaluation.violations],
        "warnings": [_present(finding) for finding in evaluation.warnings],
    }


def add_unserved(answer: Document, problem: Problem, dropped: dict[int, Dropped]) -> None:
    """The efficiency then counts only the services that are served."""
    rate_bps = problem.required_rate_bps
    answer["unserved"] = [
        {"service": problem.services[index].id, "direction": direction} | reason._asdict()
        for index, reason in dropped.items()
        for direction, asked_bps in zip(DIRECTIONS, rate_bps[index], strict=True)
        if asked_bps
    ]
    if dropped and "energy_efficiency_bit_per_j" in answer:
        served_bps = float(np.delete(rate_bps, list(dropped), axis=0).sum())
        answer["energy_efficiency_bit_per_j"] = served_bps / answer["total_power_w"]


def to_node_power(problem: Problem, node_power_w: Floats) -> Document:
    node_w, first_relay = node_power_w.tolist(), 1 + problem.user_count
    return {"bs_w": node_w[0], "users_w": node_w[1:first_relay], "relays_w": node_w[first_relay:]}


def _rows(problem: Problem, allocation: Allocation, evaluation: Evaluation) -> list[Document]:
    ids = [service.id for service in problem.services]
    return [
        {
            "index": index,
            "service": ids[service],
            "relay": relay,
            "bs_power_w": bs_w,
            "user_power_w": user_w,
            "relay_power_w": relay_w,
            "amplification": amplification,
            "downlink_rate_bps": down_bps,
            "uplink_rate_bps": up_bps,
        }
        for index, service, relay, bs_w, user_w, relay_w, amplification, down_bps, up_bps in zip(
            allocation.subcarrier.tolist(),
            allocation.service.tolist(),
            allocation.relay.tolist(),
            *allocation.power_w.T.tolist(),
            evaluation.amplification.tolist(),
            *evaluation.rate_bps.T.tolist(),
            strict=True,
        )
    ]


def _present(record: Finding | FlowOutcome) -> Document:
    return {name: value for name, value in vars(record).items() if value is not None}
