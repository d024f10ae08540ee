"""The engine's face: the one object that `run`, `replay` and `demo` drive."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence

import numpy as np

from eitestd.config.discover import AUTO, Discover, DiscoveredLink
from eitestd.config.limits import Limits
from eitestd.config.monitors import Monitor
from eitestd.engine.accepting import accept
from eitestd.engine.arrays import NEVER, Ints, Mask
from eitestd.engine.checkpoint import format_1
from eitestd.engine.checkpoint.carry_over import reconfigure
from eitestd.engine.checkpoint.entries import Entries
from eitestd.engine.forgetting import expire, expired, expired_sites, forget
from eitestd.engine.health import upkeep, views
from eitestd.engine.health.tracker import Health
from eitestd.engine.intake import Intake
from eitestd.engine.pair import MapFunction, retest_due
from eitestd.engine.pauses import pauses
from eitestd.engine.reports import Reporter
from eitestd.engine.shard import ShardState
from eitestd.engine.silence import close_all_sites, close_silent_sites
from eitestd.engine.stalls import follow_stalls, is_stalled
from eitestd.engine.waiting import Rows
from eitestd.engine.watermarks import SiteTimes
from eitestd.model.batch import Batch
from eitestd.model.faults import Fault, Link, Sensor, SensorDetail, SensorKey, Standing
from eitestd.model.results import Drop, PairDetail, PairKey, PairResult, ResultChanges, Results, Transition


class Engine:
    """Feed it with `ingest`, then call `advance`. Use it from one thread at a time.

    Transitions depend on the rows and on their order within each partition, not on how they were batched or
    on when `advance` was called.
    """

    def __init__(
        self,
        monitors: Sequence[Monitor],
        limits: Limits | None = None,
        discover: Discover | None = None,
        *,
        budget_rows: int = 1_000_000,
        is_judged: bool = True,
        finds_faults: bool = True,
    ) -> None:
        """`budget_rows` is how many rows may wait for a partition that is behind."""
        self.shard = ShardState(limits or Limits(), is_judged, finds_faults)
        self.health = Health(self.shard)
        self._accepted: list[Transition] = []
        self.is_migrated = False
        """Whether it was restored from an older format, so that the next save writes everything."""
        self._budget_rows = budget_rows
        self._intake = Intake(self.shard)
        self._entries = Entries(self.shard, self.health)
        self._reporters: dict[str, Reporter] = {}
        self._removed: list[PairKey] = []
        self._kept_rows = 0
        self._blocking: set[str] | None = None
        self.reconfigure(monitors, limits, discover)

    def open_partition(self, partition: str) -> None:
        """Declare a partition. No step closes until it has delivered that step or is idle."""
        self.shard.watermarks.open(partition)

    def close_partition(self, partition: str) -> None:
        """Stop waiting for a partition that is no longer read."""
        self.shard.watermarks.close(partition)

    def ingest(self, batch: Batch, partition: str = "") -> None:
        if len(batch):
            self._intake.ingest(batch, partition)
        upkeep.describe(self.health, batch.descriptions)

    def watermarks(self) -> SiteTimes:
        """The sites' clocks, for a later `note_idle`."""
        return self.shard.watermarks.take()

    def note_idle(self, partition: str, watermarks: SiteTimes) -> None:
        """Say that the partition has delivered all that had been written to it when these were taken."""
        self.shard.watermarks.note_idle(partition, watermarks)

    @property
    def waiting_rows(self) -> int:
        """Rows held for steps that are still open."""
        return self.shard.waiting_rows

    @property
    def is_full(self) -> bool:
        """Whether enough rows came since the last `advance` to call it now."""
        return self.waiting_rows - self._kept_rows >= self._budget_rows // 2

    def advance(self) -> list[Transition]:
        """Close every step that can get no more rows."""
        watermarks = self.shard.watermarks
        reached_us = np.minimum(watermarks.now_by_readings(), watermarks.low())
        transitions, self._accepted = self._accepted + self._close(reached_us), []
        self._blocking = None
        if self.waiting_rows > self._budget_rows and self._rows_after(reached_us).sum() > self._budget_rows:
            now_us, (low_us, last_partitions) = watermarks.now(), watermarks.presumed_low()
            reached_us = np.minimum(now_us, low_us)
            transitions += self._close(reached_us)
            blocked = self._rows_after(reached_us) * (reached_us < now_us)
            if blocked.sum() > self._budget_rows // 2:
                weights = np.bincount(last_partitions, blocked)
                self._blocking = {watermarks.names[i] for i in np.flatnonzero(weights >= weights.max() / 2)}
        self._kept_rows = self.waiting_rows
        self._intake.admission.reconsider()
        return _in_order(transitions)

    def blocking_partitions(self) -> set[str] | None:
        """When too many rows wait after `advance`: the partitions that they wait for. Pause the others."""
        return self._blocking

    def notice_silence(self, now_s: float) -> list[Transition]:
        """Make the pairs of silent sites stale. Call it with a monotonic time, and only while caught up."""
        silent_us, shard = self._intake.silence_us(now_s), self.shard
        grids = shard.grids.values()
        made = [each for grid in grids for each in close_silent_sites(grid, shard.watermarks, silent_us)]
        if shard.has_health:
            upkeep.follow_silence(self.health, made, silent_us)
        for site in expired_sites(shard, silent_us):
            self.forget(site)
        return _in_order(made)

    def finish(self) -> list[Transition]:
        """End the input: close all steps and open episodes, and retest."""
        shard = self.shard
        series, credible_us = shard.catalog.series, shard.watermarks.credible()

        def is_far_ahead(rows: Rows) -> Mask:
            is_ahead = rows.times_us >= credible_us[series["site"][rows.series]]
            mask: Mask = is_ahead & (series["is_event"][rows.series] == 0)
            return mask

        shard.reject_waiting("future", is_far_ahead)
        self._intake.admission.end_trials()
        transitions = self._close(shard.watermarks.now_by_readings())
        last = [made for grid in shard.grids.values() for made in close_all_sites(grid, shard.watermarks)]
        self._follow(last, shard.watermarks.now() + shard.least_lateness_us)
        transitions += last
        self.retest()
        return _in_order(transitions)

    def retest(self, now_s: float | None = None, map_: MapFunction = map) -> int:
        """Retest changed windows through `map_`, such as a thread pool's, and return how many.

        With a monotonic `now_s`, a pair is tested at most once per `retest_every`, and one call does a
        bounded amount of work.
        """
        states = self.shard.monitors
        tested = retest_due(
            [pair for state in states.values() for pair in state.untested.values()], now_s, map_
        )
        for pair in tested:
            self.shard.state_of(pair.key.monitor).touch(pair)
        return len(tested)

    def results(self) -> list[PairResult]:
        return list(self._results())

    def result_changes(self) -> ResultChanges:
        results, changed, gone = self._results(), [], set(self._removed)
        for reporter in self._reporters.values():
            news, earlier = reporter.take_news()
            changed += news
            gone.update(earlier)
        self._removed = []
        return ResultChanges(results, changed, sorted(gone.difference(result.key for result in changed)))

    def detail(self, key: PairKey) -> PairDetail | None:
        """What lies behind a pair's result; None if there is no such pair."""
        reporter = self._reporters.get(key.monitor) or self._reporters.get(AUTO)
        pair = reporter.state.by_key.get(key) if reporter else None
        return reporter.detail(pair) if reporter and pair else None

    def drain_faults(self) -> list[Fault]:
        """The faults that have opened, changed or closed since the last call, in order of time."""
        changes, self.health.changes = self.health.changes, []
        return sorted(changes, key=lambda fault: (fault.time_us, fault.key.site))

    def faults(self) -> list[Fault]:
        """The open ones."""
        sites = sorted(self.health.with_faults.items())
        return [fault for _, site in sites for _, fault in sorted(site.faults.items())]

    def sensors(self, site: str | None = None) -> list[Sensor]:
        """Every stream and event that is watched. A site is among them only while it has a fault of its
        own."""
        return views.sensors(self.health, site)

    def standings(self, without_sites: Container[str]) -> Counter[Standing]:
        """How many of `sensors` have each."""
        return views.standings(self.health, without_sites)

    def sensor(self, key: SensorKey) -> Sensor | None:
        return views.sensor(self.health, key)

    def sensor_detail(self, key: SensorKey) -> SensorDetail | None:
        return views.detail(self.health, key)

    def links(self, site: str | None = None) -> list[Link]:
        return views.links(self.health, site)

    def last_events(self) -> dict[tuple[str, str], int]:
        """By monitor and site, the time of the newest event."""
        return views.last_events(self.shard)

    def accept(self, key: SensorKey) -> bool:
        """Take the sensor as it is now to be right. The next `advance` has the transitions of its pairs.

        Returns whether there is such a sensor.
        """
        site = self.shard.catalog.site_numbers.get(key.site)
        if key.stream is None and site is not None and is_stalled(self.shard, site):
            return self.forget(key)  # only that lets in times from before its clock was set back
        if (made := accept(self.shard, key)) is None:
            return False
        self._accepted += made
        upkeep.accept(self.health, key)
        return True

    def forget(self, key: SensorKey) -> bool:
        """Drop all that is known of the sensor. Returns whether there is one."""
        is_known = forget(self._intake, key)
        upkeep.follow_forgetting(self.health, [key] * is_known)
        return is_known

    def discovered(self) -> list[DiscoveredLink]:
        """Every link that discovery has found, in the order of finding at each site."""
        return state.links() if (state := self.shard.discovered) else []

    def unwatched(self) -> list[SensorKey]:
        """The streams and events that discovery has no room for."""
        return state.unwatched() if (state := self.shard.discovered) else []

    def changes(self) -> dict[str, bytes | None]:
        """The checkpoint entries that changed since the last call, `snapshot` or `restore`. None deletes."""
        return dict(self._entries.changes())

    def snapshot(self) -> Iterator[tuple[str, bytes]]:
        """Every entry of a checkpoint that replaces the earlier one. Later `changes` are changes to it."""
        self._entries = Entries(self.shard, self.health)
        return ((key, data) for key, data in self._entries.changes() if data is not None)

    def restore(self, entries: Mapping[str, bytes]) -> dict[str, str]:
        """Take up a checkpoint, before any `ingest`. Returns why, for each monitor that starts again."""
        old = self.shard
        monitors = [state.monitor for state in old.monitors.values() if state is not old.discovered]
        self.shard = self._intake.shard = ShardState(old.limits, has_health=old.has_health)
        self.health = Health(self.shard)
        self._entries, self.is_migrated = Entries(self.shard, self.health), format_1.MONITORS in entries
        resets = {}
        if self.is_migrated:
            resets = format_1.restore(entries, self.shard, monitors)
        self._entries.restore(entries)
        for partition in old.watermarks.opened:
            self.open_partition(partition)
        return resets | self.reconfigure(monitors, old.limits, self._discover)

    def reconfigure(
        self, monitors: Sequence[Monitor], limits: Limits | None = None, discover: Discover | None = None
    ) -> dict[str, str]:
        """Go on with other monitors, keeping what still holds. Returns as `restore` does."""
        self._count_duplicates()
        self.shard.limits = limits or Limits()
        self._discover = discover
        resets = reconfigure(self.shard, [*monitors, discover.monitor] if discover else monitors)
        if discover and (state := self.shard.discovered):
            state.most_streams, state.most_pairs = discover.max_streams, self.shard.limits.pairs
        self._intake.reroute()
        if self.shard.has_health:
            upkeep.follow_config(self.health)
        kept = {reporter.state: reporter for reporter in self._reporters.values()}
        self._reporters = {
            name: kept.pop(each) if each in kept else Reporter(each)
            for name, each in self.shard.monitors.items()
        }
        self._removed += [key for reporter in kept.values() for key in reporter.reported]
        self.retest()
        return resets

    @property
    def rejected(self) -> Counter[str]:
        """Rows dropped so far, by reason."""
        self._count_duplicates()
        return self.shard.rejected

    @property
    def passed_over(self) -> dict[str, int]:
        """By monitor, the steps that met its rule but were taken for spikes or the end of an outage."""
        return {
            name: int(state.site_states["passed_over"].sum()) for name, state in self.shard.monitors.items()
        }

    @property
    def matched(self) -> int:
        return self._intake.matched

    @property
    def unmatched(self) -> int:
        """Rows that no monitor wants."""
        return self._intake.unmatched

    @property
    def newest_time_us(self) -> int | None:
        newest = self.shard.watermarks.newest_us
        return None if newest == NEVER else newest

    def drain_drops(self) -> list[Drop]:
        """An example of each reason for which rows were dropped since the last call."""
        drops = list(self.shard.drops.values())
        self.shard.drops.clear()
        return drops

    def _results(self) -> Results:
        return Results(reporter.results() for reporter in self._reporters.values())

    def _count_duplicates(self) -> None:
        """Grids that share a series see the same duplicates, so the one that saw most speaks for all."""
        if count := max((grid.duplicates for grid in self.shard.grids.values()), default=0):
            self.shard.rejected["duplicate"] += count
        for grid in self.shard.grids.values():
            grid.duplicates = 0

    def _close(self, reached_us: Ints) -> list[Transition]:
        shard, transitions = self.shard, []
        for until_us in pauses(shard, reached_us):
            made = [each for grid in shard.grids.values() for each in grid.close(until_us - grid.lateness_us)]
            stalled = follow_stalls(shard, until_us)
            self._follow(made, until_us, stalled)
            expire(self._intake, gone := expired(shard, until_us))
            upkeep.follow_forgetting(self.health, gone)
            transitions += made + stalled
        return transitions

    def _follow(self, made: list[Transition], reached_us: Ints, stalled: Sequence[Transition] = ()) -> None:
        if self.shard.has_health:
            self.health.follow(made, reached_us)
            upkeep.follow_stalls(self.health, stalled)

    def _rows_after(self, times_us: Ints) -> Ints:
        """By site, how many waiting rows are after its time."""
        counts = np.zeros(len(times_us), np.int64)
        for grid in self.shard.grids.values():
            for rows in grid.waiting.chunks.values():
                sites = grid.sites_of(rows)
                counts += np.bincount(sites[rows.times_us > times_us[sites]], minlength=len(counts))
        return counts


def _in_order(transitions: Iterable[Transition]) -> list[Transition]:
    return sorted(transitions, key=lambda transition: (transition.time_us, transition.pair.key))
