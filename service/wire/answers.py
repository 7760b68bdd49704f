"""An evaluation to the JSON values of `schemas.responses`.

These are plain dictionaries because a model for each row would double the cost of an answer.
The tests hold them to the schema.
"""

import math
from typing import Any

import numpy as np

from service.model.evaluation import Evaluation, Finding, FlowOutcome
from service.model.problem import Allocation, Problem

Document = dict[str, Any]


def to_answer(problem: Problem, allocation: Allocation, evaluation: Evaluation) -> Document:
    total_w, node_w = evaluation.total_power_w, evaluation.node_power_w.tolist()
    answer: Document = {"feasible": not evaluation.violations, "total_power_w": total_w}
    efficiency = float(problem.required_rate_bps.sum()) / total_w if total_w else math.inf
    if efficiency < math.inf:
        answer["energy_efficiency_bit_per_j"] = efficiency
    first_relay = 1 + problem.user_count
    return answer | {
        "node_power": {
            "bs_w": node_w[0],
            "users_w": node_w[1:first_relay],
            "relays_w": node_w[first_relay:],
        },
        "subcarriers": _rows(problem, allocation, evaluation),
        "services": [
            {"id": service.id} | {direction: _present(flow) for direction, flow in flows.items()}
            for service, flows in zip(problem.services, evaluation.flows, strict=True)
        ],
        "violations": [_present(finding) for finding in evaluation.violations],
        "warnings": [_present(finding) for finding in evaluation.warnings],
    }


def _rows(problem: Problem, allocation: Allocation, evaluation: Evaluation) -> list[Document]:
    ids = [service.id for service in problem.services]
    figures = np.vstack([allocation.power_w.T, evaluation.amplification, evaluation.rate_bps.T])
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
            *figures.tolist(),
            strict=True,
        )
    ]


def _present(record: Finding | FlowOutcome) -> Document:
    return {name: value for name, value in vars(record).items() if value is not None}
