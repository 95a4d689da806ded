"""`GET /metrics`, in Prometheus's text format."""

import time
from collections.abc import Iterator

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamclust.engine.pipeline import Pipeline
from streamclust.online.keyed import Keyed
from streamclust.online.model import internal

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metrics(Collector):
    """Collects the run's counters and gauges for Prometheus, and serves `GET /metrics`."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._registry = pipeline, CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    async def metrics(self, _: web.Request) -> web.Response:
        body = generate_latest(self._registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    def collect(self) -> Iterator[Metric]:
        pipeline, state = self._pipeline, self._pipeline.state
        model, totals = state.model, internal(state.model).totals()
        counters = {
            "points_accepted": ("Points that the state has taken.", state.points),
            "points_rejected": ("Records that were rejected.", state.rejected),
            "points_skipped": ("Records that --unique or --where left out.", state.skipped),
            "points_too_late": ("Points that weighed nothing for their time.", totals.too_late),
            "events": ("Events that the state has emitted.", state.seq),
        }
        for name, (text, count) in counters.items():
            yield CounterMetricFamily(f"streamclust_{name}", text, count)
        holds = internal(model).state.holds_points
        saved_at = pipeline.store.saved_at if pipeline.store else None
        checkpoint_age = saved_at and time.monotonic() - saved_at
        gauges = {
            "clusters": ("Live clusters, over all keys.", totals.clusters),
            "keys": ("Keys that have a model.", len(model) if isinstance(model, Keyed) else None),
            "points_held": ("With --window or --latest.", totals.held if holds else None),
            "surges": ("Surges that last.", model.settings["surges"] and len(model.surges())),
            "phase": ("The k-median phase, or the highest.", totals.phase),
            "cost": ("Weight times distance to the centres: an estimate.", totals.cost),
            "queue_depth_bytes": ("Points that wait to be clustered.", pipeline.queued_bytes),
            "checkpoint_age_seconds": ("Since the last checkpoint.", checkpoint_age),
        }
        for name, (text, value) in gauges.items():
            if value is not None:
                yield GaugeMetricFamily(f"streamclust_{name}", text, value)
        lag = GaugeMetricFamily(
            "streamclust_sink_lag", "Records that a sink has yet to take.", labels=["topic", "sink"]
        )
        for topic, writer in pipeline.delivery.topics.items():
            pending = dict.fromkeys((sink.name for sink in writer.sinks), 0)
            for sender in writer.senders:
                pending[sender.sink.name] = max(pending[sender.sink.name], sender.owed)
            for name, count in pending.items():
                lag.add_metric([topic, name], count)
        yield lag
        yield from self._collect_sources()

    def _collect_sources(self) -> Iterator[Metric]:
        prefix, labels = "streamclust_source_", ["source"]
        up = GaugeMetricFamily(f"{prefix}up", "1 if the source works, or 0.", labels=labels)
        records = CounterMetricFamily(
            f"{prefix}records", "Records received since this process started.", labels=labels
        )
        last = GaugeMetricFamily(
            f"{prefix}last_record_timestamp_seconds", "When the last one came.", labels=labels
        )
        for name, health in self._pipeline.source_health.by_name.items():
            label = [name.encode(errors="backslashreplace").decode()]  # A path may not be UTF-8.
            up.add_metric(label, health.is_up)
            records.add_metric(label, health.records)
            if health.last_record_at is not None:
                last.add_metric(label, health.last_record_at)
        yield from (up, records, last)
