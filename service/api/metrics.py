"""Prometheus metrics, in a registry of the application's own."""

import functools
from collections.abc import Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from service.workers.admission import WaitingRoom
from service.workers.job import Reply

# Any other path counts as "other", so that callers cannot make up labels.
ROUTES = {
    "/allocate",
    "/evaluate",
    "/allocate/batch",
    "/schedule",
    "/healthz",
    "/readyz",
    "/metrics",
}
LATENCY_BUCKETS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)
GAP_BUCKETS = (0.0001, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 1)


class Metrics:
    def __init__(self, room: WaitingRoom) -> None:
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
        # To look a label up takes longer than to count.
        self._requests, self._latency = (
            functools.cache(requests.labels),
            functools.cache(latency.labels),
        )
        self._stops = functools.cache(stops.labels)
        registry.register(_LoadCollector(room))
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

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _LoadCollector(Collector):
    def __init__(self, room: WaitingRoom) -> None:
        self._room = room

    def collect(self) -> Iterator[Metric]:
        pool = self._room.pool
        yield GaugeMetricFamily("mtwf_uploads", "Bodies still arriving.", self._room.uploads)
        yield GaugeMetricFamily("mtwf_queue_depth", "Jobs waiting for a worker.", pool.waiting)
        yield GaugeMetricFamily("mtwf_workers_ready", "Workers that are warm.", pool.ready_workers)
        yield CounterMetricFamily("mtwf_worker_restarts", "Workers lost.", pool.restarts)
