"""Prometheus metrics, in a registry of the application's own."""

import functools
from collections.abc import Collection, Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from service.errors import TooLateError
from service.workers.admission import WaitingRoom
from service.workers.job import Reply
from service.workers.lanes import Pool

# Any other path counts as "other", so that callers cannot make up labels.
ROUTES = {
    "/allocate",
    "/evaluate",
    "/allocate/batch",
    "/schedule",
    "/grants",
    "/healthz",
    "/readyz",
    "/metrics",
}
LATENCY_BUCKETS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)
GAP_BUCKETS = (0.0001, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 1)


class Metrics:
    def __init__(self, pool: Pool, rooms: Collection[WaitingRoom]) -> None:
        self._registry = registry = CollectorRegistry()
        requests = Counter(
            "mtwf_requests", "Requests answered.", ["route", "status"], registry=registry
        )
        latency = Histogram(
            "mtwf_request_duration_seconds",
            "Time from arrival to the answer.",
            ["route"],
            buckets=LATENCY_BUCKETS_S,
            registry=registry,
        )
        self._gap = Histogram(
            "mtwf_gap", "Proved gap of certified answers.", buckets=GAP_BUCKETS, registry=registry
        )
        stops = Counter("mtwf_searches", "Searches ended.", ["stop_reason"], registry=registry)
        late = Counter(
            "mtwf_late_frames", "Frames past their time limit.", ["outcome"], registry=registry
        )
        self._answered_late, self._dropped = late.labels("answered"), late.labels("dropped")
        # To look a label up takes longer than to count.
        self._requests, self._latency = (
            functools.cache(requests.labels),
            functools.cache(latency.labels),
        )
        self._stops = functools.cache(stops.labels)
        registry.register(_LoadCollector(pool, rooms))
        ProcessCollector(registry=registry)

    def record_request(self, path: str, status: int, duration_s: float) -> None:
        route = path if path in ROUTES else "other"
        self._requests(route, status).inc()
        self._latency(route).observe(duration_s)

    def record_reply(self, reply: Reply) -> None:
        if reply.gap is not None:
            self._gap.observe(reply.gap)
        if reply.stop_reason is not None:
            self._stops(reply.stop_reason).inc()
        if reply.is_late:
            self._answered_late.inc()
        if reply.error_code == TooLateError.code:
            self._dropped.inc()

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _LoadCollector(Collector):
    def __init__(self, pool: Pool, rooms: Collection[WaitingRoom]) -> None:
        self._pool, self._rooms = pool, rooms

    def collect(self) -> Iterator[Metric]:
        pool, rooms = self._pool, self._rooms
        for name, meaning, value in (
            ("uploads", "Bodies still arriving.", sum(room.uploads for room in rooms)),
            ("queue_depth", "Jobs waiting for a worker.", sum(room.lane.waiting for room in rooms)),
            ("workers_ready", "Warm workers that take planning.", pool.planning.ready_workers),
            ("frame_workers_ready", "Warm workers that take frames.", pool.frames.ready_workers),
        ):
            yield GaugeMetricFamily(f"mtwf_{name}", meaning, value)
        yield CounterMetricFamily("mtwf_worker_restarts", "Workers lost.", pool.restarts)
