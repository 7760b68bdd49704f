"""The scheduler that holds a standing reservation."""

from dataclasses import replace

import numpy as np

from service.lab.emulator.air import NO_ROWS, Grant, RelayDecision, RelayReport
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.frame_by_frame import rows_of
from service.lab.emulator.service_calls import Calls
from service.lab.emulator.wire_scheduler import unserved_queues
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Floats


class Reservation:
    """Holds the rates of /allocate for the services that fit. It has no modem.

    A silent one sends only while bits wait, and its relays then forward no noise either.
    """

    sends_on_arrival = True  # It needs no report of its queues.
    has_ideal_sleep = True

    def __init__(self, experiment: Experiment, calls: Calls, *, is_silent: bool) -> None:
        self._experiment, self._calls, self._is_silent = experiment, calls, is_silent
        self._service_index = {s.id: index for index, s in enumerate(experiment.problem.services)}
        self._options = experiment.request["options"] | {"on_overload": "drop"}
        self._standing = RelayDecision(
            rows=NO_ROWS,
            grants=[],
            taken_bits=np.zeros(len(experiment.flow)),
            active_s=experiment.conditions.frame_s,
        )
        self._row_service, self._relay_parts = np.zeros(0, int), np.zeros((0, 3))

    def decide(self, report: RelayReport) -> RelayDecision:
        if not (self._experiment.channel.is_still and self._calls.latency_s):
            self._allocate(report.gains)
        standing = self._standing
        taken_bits = np.minimum(standing.taken_bits, report.backlog.waiting_bits)
        duty = np.ones((len(self._row_service), 3))
        if self._is_silent:
            busy = (taken_bits / np.maximum(standing.taken_bits, 1e-300)).reshape(-1, 2)
            duty[:, :2] = busy[self._row_service]
            duty[:, 2] = duty[:, :2].max(axis=1)
            duty[:, 2] = (duty * self._relay_parts).sum(axis=1)
        return replace(standing, taken_bits=taken_bits, duty=duty)

    def _allocate(self, gains: Floats) -> None:
        experiment = self._experiment
        answer = self._calls.post(
            "allocate", experiment.request | {"options": self._options}, gains
        )
        if answer is None:
            return
        used = answer["subcarriers"]
        self._options["warm_start"] = [{"index": r["index"], "service": r["service"]} for r in used]
        self._row_service = np.array([self._service_index[row["service"]] for row in used], int)
        n, user, relay, power_w = rows = rows_of(
            used, experiment.problem.service_user[self._row_service].tolist()
        )
        heard_w = np.column_stack(
            [
                gains[0, relay, n] * power_w[:, 0],
                gains[1 + user, relay, n] * power_w[:, 1],
                experiment.problem.noise_w[n],
            ]
        )
        self._relay_parts = heard_w / heard_w.sum(axis=1, keepdims=True)
        bits, grants = np.zeros(len(experiment.flow)), []
        for service in answer["services"]:
            index = self._service_index[service["id"]]
            for queue, direction in enumerate(DIRECTIONS, 2 * index):
                bits[queue] = (
                    service.get(direction, {}).get("rate_bps", 0) * experiment.conditions.frame_s
                )
                columns = n[self._row_service == index].tolist()
                grants.append((Grant(experiment.flow[queue], bits[queue], columns), [queue]))
        self._standing = replace(
            self._standing,
            rows=rows,
            grants=grants,
            taken_bits=bits,
            unserved=unserved_queues(answer, self._service_index),
        )
