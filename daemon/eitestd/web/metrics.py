"""The daemon's own metrics, and the whole of a scrape."""

import asyncio
import gzip
import platform
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from eitestd.model.results import Results
from eitestd.model.status import PROBLEM_KINDS, Status
from eitestd.model.times import SECOND
from eitestd.web.deflate import deflate, gzip_of
from eitestd.web.pair_metrics import PairMetrics

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class StatusCollector(Collector):
    def __init__(self, status: Status, external_url: Callable[[], str | None]) -> None:
        self._status = status
        self._external_url = external_url
        self._versions = (version("eitestd"), platform.python_version())

    def collect(self) -> Iterator[Metric]:
        status = self._status
        yield counter("records", "Kafka records read.", ["topic"], status.records)
        yield counter("rejected", "Everything dropped, by cause.", ["reason"], status.rejected)
        yield counter("dead_letters", "Rejected messages to be copied.", ["result"], status.dead_letters)
        yield counter("unmatched", "Readings and events that no monitor wants.", [], {(): status.unmatched})
        yield counter("transitions", "Changes of a pair's state.", ["monitor", "to"], status.transitions)
        yield gauge("consumer_lag_records", "Records not read yet.", ["topic", "partition"], status.lag)
        yield gauge("caught_up", "1 while results take in all recent input.", [], {(): status.caught_up})
        newest_us = status.newest_time_us
        delay = {} if newest_us is None else {(): time.time() - newest_us / SECOND}
        yield gauge("event_time_delay_seconds", "Age of the newest reading or event.", [], delay)
        yield gauge("shards", "Shards that this instance owns.", [], {(): len(status.shards)})
        saved = {} if status.checkpoint_us is None else {(): status.checkpoint_us / SECOND}
        yield gauge("checkpoint_timestamp_seconds", "When every shard had last been saved.", [], saved)
        problems = dict.fromkeys(PROBLEM_KINDS, 0) | dict.fromkeys(status.problems, 1)
        yield gauge("problem", "1 while something needs an operator. The log says what.", ["kind"], problems)
        yield gauge("missing_topics", "Input topics that do not exist.", [], {(): len(status.missing_topics)})
        build = {(*self._versions, self._external_url() or ""): 1}
        yield gauge("build_info", "Always 1.", ["version", "python_version", "external_url"], build)


def counter(name: str, help_: str, labels: Sequence[str], values: Mapping[Any, float]) -> Metric:
    """The metric eitest_NAME_total. A key of `values` is a label's value, or a tuple of them."""
    return _filled(CounterMetricFamily(f"eitest_{name}", help_, labels=labels), values)


def gauge(name: str, help_: str, labels: Sequence[str], values: Mapping[Any, float]) -> Metric:
    return _filled(GaugeMetricFamily(f"eitest_{name}", help_, labels=labels), values)


def _filled(family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[Any, float]) -> Metric:
    for key, value in values.items():
        family.add_metric([str(part) for part in key] if isinstance(key, tuple) else [key], value)
    return family


class Exposition:
    def __init__(self, status: Status, external_url: Callable[[], str | None] = lambda: None) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._status = status
        self._pairs = PairMetrics()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="metrics")
        self.registry = CollectorRegistry()
        self.registry.register(StatusCollector(status, external_url))
        self.registry.register(status.test_durations)
        ProcessCollector(registry=self.registry)

    async def render(self, *, gzipped: bool) -> bytes:
        """One scrape. The part that grows with the fleet is written off the event loop."""
        own = generate_latest(self.registry).decode()
        return await asyncio.wrap_future(self._thread.submit(self._join, own, self._status.results, gzipped))

    def _join(self, own: str, results: Results, gzipped: bool) -> bytes:
        body = gzip_of([deflate(own), *self._pairs.pieces(results)])
        return body if gzipped else gzip.decompress(body)
