"""Prometheus metrics. Those about clearings are counted in the store, so they cover every machine."""

from collections.abc import Iterator
from http import HTTPMethod

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector
from redis import RedisError

from workers.store.clearings import Clearings

_ENDS = ("succeeded", "failed", "cancelled")
_RETRY_CODES = ("worker_lost", "solver_failed", "out_of_memory", "requeued")
_OUTCOMES = ("delivered", "retrying", "abandoned")


class Metrics(Collector):
    def __init__(self, store: Clearings) -> None:
        self._store = store
        self._registry = registry = CollectorRegistry()
        registry.register(self)
        self._requests = Counter(
            "gridclear_http_requests", "Requests to this API.", ["method", "route", "status"], registry=registry
        )
        self._durations = Histogram(
            "gridclear_http_request_seconds", "Time to answer, waiting included.", ["route"], registry=registry
        )

    def count_request(self, method: str, route: str, status: int, duration_s: float) -> None:
        self._requests.labels(method if method in HTTPMethod.__members__ else "other", route, status).inc()
        self._durations.labels(route).observe(duration_s)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        try:
            census = self._store.census()
        except RedisError:
            census = None
        yield GaugeMetricFamily("gridclear_store_up", "Whether the store answers.", census is not None)
        if census is None:
            return
        totals = census.totals
        yield GaugeMetricFamily("gridclear_workers", "Live workers.", census.workers)
        yield GaugeMetricFamily("gridclear_clearings_queued", "Clearings that wait for a worker.", census.queued)
        yield GaugeMetricFamily("gridclear_clearings_running", "Clearings being solved.", census.running)
        yield GaugeMetricFamily("gridclear_webhooks_pending", "Webhooks still to deliver.", census.pending_webhooks)
        yield CounterMetricFamily("gridclear_clearings_submitted", "Clearings accepted.", totals.get("submitted", 0))
        yield CounterMetricFamily("gridclear_shared_batches", "Batches from helpers.", totals.get("shared_batches", 0))
        yield _by("gridclear_clearings_ended", "Clearings that have ended.", "status", _ENDS, "ended", totals)
        yield _by("gridclear_retries", "Attempts that were queued again.", "code", _RETRY_CODES, "retries", totals)
        yield _by("gridclear_webhook_attempts", "Webhook attempts.", "outcome", _OUTCOMES, "deliveries", totals)
        yield SummaryMetricFamily(
            "gridclear_turnaround_seconds",
            "Time from accepting a clearing to its end.",
            count_value=sum(totals.get(f"ended:{status}", 0) for status in _ENDS),
            sum_value=totals.get("turnaround_ms", 0) / 1000,
        )


def _by(name: str, text: str, label: str, values: tuple[str, ...], group: str, totals: dict[str, int]) -> Metric:
    family = CounterMetricFamily(name, text, labels=[label])
    for value in values:
        family.add_metric([value], totals.get(f"{group}:{value}", 0))
    return family
