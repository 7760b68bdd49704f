"""The two schedulers that ask the service: /schedule in each frame, or a standing reservation."""

import collections
import time

import numpy as np
import orjson

from mtwf._gains import pack
from service.client import Client, Document, RefusalError, Route, UnreachableError
from service.lab.emulator.air import NO_ROWS, Decision, Grant, Rows
from service.lab.emulator.controller import HOPELESS_CODES, OUTAGE_PAUSE_S_PER_FRAME
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.queues import Backlog
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Floats

MOST_UNREACHABLE_IN_A_ROW = 300
POWERS = ("bs_power_w", "user_power_w", "relay_power_w")


class Calls:
    """Requests with packed gains, their latencies and their failures."""

    def __init__(self, client: Client) -> None:
        self._client, self._unreachable_in_a_row = client, 0
        self.latency_s: list[float] = []
        self.failures: collections.Counter[str] = collections.Counter()

    def post(self, route: Route, request: Document, gains: Floats) -> Document | None:
        """None after a failure that the next frame may not meet."""
        body = orjson.dumps(request | {"channels": request["channels"] | {"packed": pack(gains)}})
        started_s = time.perf_counter()
        try:
            answer = self._client.post(route, body)
        except RefusalError as refusal:
            if refusal.problem["code"] in HOPELESS_CODES:
                raise
            self.failures[refusal.problem["code"]] += 1
            return None
        except UnreachableError:
            self._unreachable_in_a_row += 1
            if not self.latency_s or self._unreachable_in_a_row > MOST_UNREACHABLE_IN_A_ROW:
                raise
            self.failures["unreachable"] += 1
            time.sleep(OUTAGE_PAUSE_S_PER_FRAME)
            return None
        self.latency_s.append(time.perf_counter() - started_s)
        self._unreachable_in_a_row = 0
        return answer


class FrameByFrame:
    """Reports the queues to /schedule, and sends what it answers."""

    sends_on_arrival = False

    def __init__(self, experiment: Experiment, calls: Calls, **options: object) -> None:
        self._experiment, self._calls, self._options = experiment, calls, options
        request, conditions = experiment.request, experiment.conditions
        cell = ("bandwidth_hz", "noise", "channels", "radio", "reserved_subcarriers")
        self._request = {name: request[name] for name in cell if name in request}
        self._request["frame_s"] = conditions.frame_s
        self._modem = conditions.modem and conditions.modem.model_dump(exclude_none=True)
        self._users = [user.get("id") for user in request["channels"].get("users", [{}])]
        self._user_index = {name: index for index, name in enumerate(self._users)}
        self._service_index = {s["id"]: index for index, s in enumerate(request["services"])}
        self._services = [
            {name: service[name] for name in ("id", "user", "priority") if name in service}
            | ({"max_delay_s": max_delay_s} if max_delay_s < np.inf else {})
            for service, max_delay_s in zip(
                request["services"], experiment.max_delay_s[::2].tolist(), strict=True
            )
        ]

    def decide(self, gains: Floats, backlog: Backlog, margin_db: Floats) -> Decision:
        request = self._request | {"services": self._waiting(backlog), "options": self._options}
        if self._modem:
            margins = zip(self._users, margin_db.reshape(-1, 2).tolist(), strict=True)
            links = [{"user": u, "downlink_db": m[0], "uplink_db": m[1]} for u, m in margins]
            request["modem"] = self._modem | {"link_margins": links}
        answer = self._calls.post("schedule", request, gains)
        taken_bits = np.zeros((len(self._services), 2))
        if answer is None:
            return Decision(NO_ROWS, [], taken_bits.ravel())
        self._options = self._options | {"state": answer["state"]}
        for service in answer["services"]:
            taken_bits[self._service_index[service["id"]]] = (
                service["downlink_bits"],
                service["uplink_bits"],
            )
        rows = _rows(answer, [self._user_index[row.get("user")] for row in answer["subcarriers"]])
        grants = [
            (grant, self._experiment.queues_of_flow[grant.flow])
            for grant in map(self._grant, answer["grants"])
        ]
        return Decision(
            rows, grants, taken_bits.ravel(), 1.0, _unserved(answer, self._service_index)
        )

    def _waiting(self, backlog: Backlog) -> list[Document]:
        """A service with nothing to send is left out, which saves both sides work."""
        first, bits, age_s = backlog.first.tolist(), backlog.bits.tolist(), backlog.age_s.tolist()
        services: dict[int, Document] = {}
        for queue in np.flatnonzero(backlog.waiting_bits).tolist():
            entries = slice(first[queue], first[queue + 1])
            service = services.setdefault(queue // 2, dict(self._services[queue // 2]))
            service[DIRECTIONS[queue % 2]] = {"bits": bits[entries], "age_s": age_s[entries]}
        return list(services.values())

    def _grant(self, grant: Document) -> Grant:
        flow = 2 * self._user_index[grant.get("user")] + DIRECTIONS.index(grant["direction"])
        return Grant(
            flow, grant["bits"], grant["subcarriers"], grant.get("mcs"), grant.get("block_bits")
        )


class Reservation:
    """Holds the rates of /allocate for the services that fit. It has no modem.

    A silent one sends only while bits wait, and its relays then forward no noise either.
    """

    sends_on_arrival = True  # It needs no report of its queues.

    def __init__(self, experiment: Experiment, calls: Calls, *, is_silent: bool) -> None:
        self._experiment, self._calls, self._is_silent = experiment, calls, is_silent
        self._service_index = {s.id: index for index, s in enumerate(experiment.problem.services)}
        self._options = experiment.request["options"] | {"on_overload": "drop"}
        self._standing = Decision(NO_ROWS, [], np.zeros(len(experiment.flow)))
        self._row_service, self._relay_parts = np.zeros(0, int), np.zeros((0, 3))

    def decide(self, gains: Floats, backlog: Backlog, margin_db: Floats) -> Decision:
        if not (self._experiment.conditions.is_still and self._calls.latency_s):
            self._allocate(gains)
        standing = self._standing
        taken_bits = np.minimum(standing.taken_bits, backlog.waiting_bits)
        duty = np.ones((len(self._row_service), 3))
        if self._is_silent:
            busy = (taken_bits / np.maximum(standing.taken_bits, 1e-300)).reshape(-1, 2)
            duty[:, :2] = busy[self._row_service]
            duty[:, 2] = duty[:, :2].max(axis=1)
            duty[:, 2] = (duty * self._relay_parts).sum(axis=1)
        return Decision(standing.rows, standing.grants, taken_bits, duty, standing.unserved)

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
        n, user, relay, power_w = rows = _rows(
            answer, experiment.problem.service_user[self._row_service].tolist()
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
        self._standing = Decision(rows, grants, bits, 1.0, _unserved(answer, self._service_index))


def _rows(answer: Document, users: list[int]) -> Rows:
    rows = answer["subcarriers"]
    index, relay = (np.array([row[name] for row in rows], np.int32) for name in ("index", "relay"))
    power_w = np.array([[row[name] for name in POWERS] for row in rows]).reshape(-1, 3)
    return Rows(index, np.array(users, np.int32), relay, power_w)


def _unserved(answer: Document, service_index: dict[str, int]) -> dict[int, str]:
    return {
        2 * service_index[flow["service"]] + DIRECTIONS.index(flow["direction"]): flow["cause"]
        for flow in answer.get("unserved", ())
    }
