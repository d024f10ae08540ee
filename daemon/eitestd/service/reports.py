"""Hands what the shards report to the outputs."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from eitestd.alerts.shard import ShardAlerts
from eitestd.model.results import Results, Transition
from eitestd.model.status import Status
from eitestd.model.times import format_time
from eitestd.service.logs import log_transition
from eitestd.service.rejects import Rejects
from eitestd.service.shard import Report, Shard


@dataclass
class _Latest:
    shard: Shard
    results: Results = field(default_factory=Results)
    newest_time_us: int | None = None
    caught_up: bool = False


class Reports:
    def __init__(
        self, status: Status, rejects: Rejects, on_transition: Callable[[Transition], None] | None
    ) -> None:
        self.status = status
        self.withheld_sites: frozenset[str] = frozenset()
        """Sites whose results would be wrong, and so are not shown."""
        self.expects_shards = True
        """Whether shards that this instance should own may still be to come."""
        self._rejects = rejects
        self._on_transition = on_transition
        self._latest: dict[int, _Latest] = {}
        # A shard that is no longer exported still makes a last report, for its last checkpoint.
        self._alerts: WeakKeyDictionary[Shard, ShardAlerts] = WeakKeyDictionary()

    def follow(self, number: int, shard: Shard, alerts: ShardAlerts, report: Report) -> None:
        self._latest[number] = _Latest(shard)
        self._alerts[shard] = alerts
        self.take(number, shard, report)
        self.publish()

    def forget(self, number: int) -> None:
        del self._latest[number]
        self.publish()

    def take(self, number: int, shard: Shard, report: Report, caught_up: bool | None = None) -> None:
        """`caught_up` is judged before the engine advances, so that it never runs ahead of the results."""
        results, transitions = report.results, report.transitions
        if self.withheld_sites:
            results = Results(part.without(self.withheld_sites) for part in results.parts)
            transitions = [made for made in transitions if made.pair.key.site not in self.withheld_sites]
        latest = self._latest.get(number)
        if latest is None or latest.shard is not shard:
            latest = _Latest(shard)
        latest.results, latest.newest_time_us = results, report.newest_time_us
        if caught_up is not None:
            latest.caught_up = caught_up
        is_current = shard.catch_up is None or shard.catch_up.is_current(time.monotonic())
        self._alerts[shard].update(transitions, results, latest.caught_up and is_current)
        self._count(report, transitions)

    def publish(self) -> None:
        status, latest = self.status, self._latest.values()
        status.shards = sorted(self._latest)
        status.results = Results(part for each in latest for part in each.results.parts)
        status.newest_time_us = max((e.newest_time_us for e in latest if e.newest_time_us), default=None)
        status.caught_up = not self.expects_shards and all(each.caught_up for each in latest)

    def _count(self, report: Report, transitions: list[Transition]) -> None:
        status = self.status
        status.matched += report.matched
        status.unmatched += report.unmatched
        status.rejected.update(report.rejected)
        for drop in report.drops:
            fields = {"site": drop.site, "name": drop.name, "time": format_time(drop.time_us)}
            topic, _, partition = drop.partition.rpartition("-")
            place: dict[str, str | int] = {"topic": topic, "partition": int(partition)} if topic else {}
            self._rejects.show("reading dropped", drop.reason, **fields, **place)
        for transition in transitions:
            status.transitions[transition.pair.key.monitor, transition.after] += 1
            log_transition(transition)
            if self._on_transition is not None:
                self._on_transition(transition)
