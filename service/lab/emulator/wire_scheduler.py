"""A scheduler made of any function from the wire's request to its answer, for either route."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import BaseModel

from service.client import Document
from service.lab.emulator.decisions import BrokenRuleError, Decision, Report, Sleep, require
from service.lab.emulator.experiment import Experiment
from service.model.problem import DIRECTIONS
from service.numerics.arrays import Floats

# It takes the keywords of the Python client's call, and may answer None for a silent frame.
Answering = Callable[[Document], Document | BaseModel | None]

BITS_ROUNDING = 1e-6


class WireScheduler(abc.ABC):
    """Without `tells_supply`, the function hears of no supply and is credited with ideal sleep."""

    sends_on_arrival = False

    def __init__(
        self,
        experiment: Experiment,
        answer: Answering,
        *,
        tells_supply: bool = True,
        **options: Any,
    ) -> None:
        self._experiment, self._answer, self._options = experiment, answer, options
        self.has_ideal_sleep = not tells_supply
        profile = experiment.conditions.supply if tells_supply else None
        self._supply = profile and profile.supply.model_dump(exclude_none=True)
        self._user_index = {name: index for index, name in enumerate(experiment.user_ids)}
        if len(experiment.user_ids) == 1:
            self._user_index[None] = 0
        services = experiment.request["services"]
        self._service_index = {service["id"]: index for index, service in enumerate(services)}
        self._services = [
            {name: service[name] for name in ("id", "user", "priority") if name in service}
            | ({"max_delay_s": max_delay_s} if max_delay_s < np.inf else {})
            for service, max_delay_s in zip(
                services, experiment.max_delay_s[::2].tolist(), strict=True
            )
        ]

    @abc.abstractmethod
    def _describe_cell(self, report: Any) -> Document:
        """The fields of the request that are this route's own."""

    @abc.abstractmethod
    def _read(self, answer: Document, report: Any, **common: Any) -> Decision:
        """`common` holds the fields of any `Decision`."""

    def decide(self, report: Report) -> Decision | None:
        request = self._describe_cell(report)
        request |= {"services": self._queues(report), "options": dict(self._options)}
        if self._supply:
            request |= {"supply": self._supply, "asleep": list(map(self._running, report.asleep))}
        answer = self._answer(request)
        if answer is None:
            return None
        if isinstance(answer, BaseModel):  # The Python client's.
            answer = answer.model_dump(exclude_none=True)
        try:
            if answer.get("state"):
                self._options["state"] = answer["state"]
            return self._read(
                answer,
                report,
                taken_bits=self._taken_bits(answer, report),
                sleeps=[self._ordered(sleep) for sleep in answer.get("sleep") or ()],
                unserved=unserved_queues(answer, self._service_index),
                stated_supply_j=(answer.get("supply_j") or {}).get("total"),
            )
        except KeyError as error:
            raise BrokenRuleError("malformed", f"{error} is missing or unknown") from None
        except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
            raise BrokenRuleError("malformed", f"the answer cannot be read: {error}") from None

    def _flow(self, grant: Document) -> int:
        return 2 * self._user_index[grant.get("user")] + DIRECTIONS.index(grant["direction"])

    def _check_room(self, taken_bits: Floats, room_bits: Floats) -> None:
        """`room_bits` is what each flow's grants hold."""
        flow_bits = np.bincount(self._experiment.flow, taken_bits, len(room_bits))
        fits = flow_bits <= room_bits * (1 + BITS_ROUNDING) + BITS_ROUNDING
        require(fits.all(), "bad_bits", "services take more bits than their user's grants hold")

    def _queues(self, report: Report) -> list[Document]:
        """An empty service matters only to sleep, and leaving it out saves both sides work."""
        backlog = report.backlog
        first, bits, age_s = backlog.first.tolist(), backlog.bits.tolist(), backlog.age_s.tolist()
        services = dict(enumerate(map(dict, self._services))) if self._supply else {}
        for queue in np.flatnonzero(backlog.waiting_bits).tolist():
            entries = slice(first[queue], first[queue + 1])
            service = services.setdefault(queue // 2, dict(self._services[queue // 2]))
            service[DIRECTIONS[queue % 2]] = {"bits": bits[entries], "age_s": age_s[entries]}
        return list(services.values())

    def _taken_bits(self, answer: Document, report: Report) -> Floats:
        by_service = np.zeros((len(self._services), 2))
        for service in answer.get("services", ()):
            by_service[self._service_index[service["id"]]] = [
                service.get(f"{direction}_bits", 0) for direction in DIRECTIONS
            ]
        taken_bits, waiting_bits = by_service.ravel(), report.backlog.waiting_bits
        fits = (taken_bits >= 0) & (
            taken_bits <= waiting_bits * (1 + BITS_ROUNDING) + BITS_ROUNDING
        )
        require(fits.all(), "bad_bits", "a service is to send bits that do not wait in its queue")
        return np.minimum(taken_bits, waiting_bits)

    def _running(self, sleep: Sleep) -> Document:
        users = self._experiment.user_ids
        node: Document = {"node": "bs"}
        if sleep.node > len(users):
            node = {"node": "relay", "relay": sleep.node - 1 - len(users)}
        elif sleep.node:
            node = {"node": "user"} | user_field(users[sleep.node - 1])
        return node | {"level": sleep.level, "for_s": sleep.end_s}

    def _ordered(self, sleep: Document) -> Sleep:
        experiment, node = self._experiment, 0
        if sleep["node"] == "user":
            node = 1 + self._user_index[sleep.get("user")]
        elif sleep["node"] == "relay":
            relay = int(sleep["relay"])
            require(0 <= relay < experiment.relay_count, "bad_sleep", f"there is no relay {relay}")
            node = 1 + experiment.problem.user_count + relay
        else:
            require(sleep["node"] == "bs", "bad_sleep", "node must be bs, relay or user")
        start_s = float(sleep["start_s"])
        return Sleep(node, int(sleep["level"]), start_s, start_s + float(sleep["duration_s"]))


def user_field(user: str | None) -> Document:
    """A cell's only user may have no name."""
    return {} if user is None else {"user": user}


def stated_bler(grant: Document) -> float | None:
    if (bler := grant.get("bler")) is None:
        return None
    require(0 <= bler <= 1, "out_of_range", "a grant's bler is no probability")
    return float(bler)


def unserved_queues(answer: Document, service_index: dict[str, int]) -> dict[int, str]:
    return {
        2 * service_index[flow["service"]] + DIRECTIONS.index(flow["direction"]): str(flow["cause"])
        for flow in answer.get("unserved", ())
    }
