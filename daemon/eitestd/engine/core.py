"""The engine's face: the one object that `run`, `replay` and `demo` drive."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from eitestd.config.limits import Limits
from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, NEVER, Ints
from eitestd.engine.checkpoint.ledger import Ledger
from eitestd.engine.checkpoint.restore import carry_over, restore
from eitestd.engine.clocks import Clocks
from eitestd.engine.detail import pair_detail
from eitestd.engine.fleet import Fleet
from eitestd.engine.intake import Intake
from eitestd.engine.pair import Pair
from eitestd.engine.retests import MapFunction, Retester
from eitestd.engine.silence import SilenceTimer, close_all_sites, close_silent_sites
from eitestd.model.batch import Batch
from eitestd.model.results import (
    Drop,
    MonitorResults,
    PairDetail,
    PairKey,
    PairResult,
    ResultChanges,
    Results,
    Transition,
)


class Engine:
    """Feed it with `ingest`, then call `advance`. Use it from one thread at a time.

    Transitions depend on the rows and on their order within each partition, not on how they were batched or
    on when `advance` was called.
    """

    def __init__(
        self,
        monitors: Sequence[Monitor],
        limits: Limits | None = None,
        *,
        budget_rows: int = 1_000_000,
        pair_type: type[Pair] = Pair,
    ) -> None:
        """`budget_rows` is how many rows may wait for a partition that is behind."""
        self._budget_rows = budget_rows
        self._clocks = Clocks()
        self._intake = Intake(self._clocks)
        self._use([Fleet(monitor, pair_type) for monitor in monitors], limits or Limits())
        self._ledger = Ledger(self._intake)
        self._silence = SilenceTimer()
        self._retester = Retester()
        self._kept_rows = 0
        self._reported: dict[PairKey, PairResult] = {}
        self.is_migrated = False
        self._blocking: set[str] | None = None

    def open_partition(self, partition: str) -> None:
        """Declare a partition. No step closes until it has delivered that step or is `read_to_end`."""
        self._clocks.open(partition)

    def close_partition(self, partition: str) -> None:
        """Stop waiting for a partition that is no longer read."""
        self._clocks.close(partition)

    def ingest(self, batch: Batch, partition: str = "") -> None:
        if len(batch):
            self._intake.ingest(batch, partition)

    def watermarks(self) -> Ints:
        """The sites' clocks, for a later `read_to_end`."""
        return self._clocks.now()

    def note_idle(self, partition: str, mark: Ints) -> None:
        """Say that the partition has delivered all that had been written to it when `mark` was taken."""
        self._clocks.clear(self._clocks.open(partition), mark)

    @property
    def waiting_rows(self) -> int:
        """Rows held for steps that are still open."""
        return sum(len(fleet.waiting) for fleet in self._fleets)

    @property
    def is_full(self) -> bool:
        """Whether enough rows came since the last `advance` to call it now."""
        return self.waiting_rows - self._kept_rows >= self._budget_rows // 2

    def advance(self) -> list[Transition]:
        """Close every step that can get no more rows."""
        clocks = self._clocks
        reached_us = np.minimum(clocks.now_by_readings(), clocks.delivered().min(axis=0, initial=FOREVER))
        transitions = self._close(reached_us)
        self._blocking = None
        if self.waiting_rows > self._budget_rows and self._rows_after(reached_us).sum() > self._budget_rows:
            now_us, delivered_us = clocks.now(), clocks.presumed_delivered()
            reached_us = np.minimum(now_us, delivered_us.min(axis=0))
            transitions += self._close(reached_us)
            blocked = self._rows_after(reached_us) * (reached_us < now_us)
            if blocked.sum() > self._budget_rows // 2:
                weights = np.bincount(delivered_us.argmin(axis=0), blocked, len(clocks.partitions))
                self._blocking = {
                    name for name, i in clocks.partitions.items() if weights[i] >= weights.max() / 2
                }
        self._kept_rows = self.waiting_rows
        return _in_order(transitions)

    def blocking_partitions(self) -> set[str] | None:
        """When too many rows wait after `advance`: the partitions that they wait for. Pause the others."""
        return self._blocking

    def notice_silence(self, now_s: float) -> list[Transition]:
        """Make the pairs of silent sites stale. Call it with a monotonic time, and only while caught up."""
        heard = self._intake.heard[: len(self._intake.sites)]
        silent_us = self._silence.update(heard, now_s)
        heard[:] = False
        readings_us, now_us, credible_us = (
            self._clocks.now_by_readings(),
            self._clocks.now(),
            self._clocks.credible(),
        )
        return _in_order(
            transition
            for fleet in self._fleets
            for transition in close_silent_sites(fleet, readings_us, now_us, silent_us, credible_us)
        )

    def finish(self) -> list[Transition]:
        """End the input: close all steps and open episodes, and retest."""
        now_us, credible_us = self._clocks.now(), self._clocks.credible()
        far_ahead = [
            fleet.are_readings(fleet.waiting.rows)
            & (fleet.waiting.rows.times_us >= credible_us[fleet.sites_of(fleet.waiting.rows)])
            for fleet in self._fleets
        ]
        self._intake.reject_waiting("future", far_ahead)
        transitions = [made for fleet in self._fleets for made in close_all_sites(fleet, now_us, credible_us)]
        self.retest()
        return _in_order(transitions)

    def retest(self, now_s: float | None = None, map_: MapFunction = map) -> int:
        """Retest changed windows through `map_`, such as a thread pool's, and return how many.

        With a monotonic `now_s`, a pair is tested at most once per `retest_every`, and one call does a
        bounded amount of work.
        """
        return self._retester.run(self.pairs(), now_s, map_)

    def pairs(self) -> Iterator[Pair]:
        return (pair for fleet in self._fleets for pair in fleet.pairs())

    def results(self) -> list[PairResult]:
        return [result for fleet in self._fleets for result in fleet.results()]

    def result_changes(self) -> ResultChanges:
        before, self._reported, parts = self._reported, {}, []
        for fleet in self._fleets:
            whole = fleet.results()
            q_values = np.array([each.q_value for each in whole], np.float64)
            for each in whole:
                old, new = before.get(each.key), replace(each, q_value=None)
                is_same = old and replace(old, last_reading_us=new.last_reading_us) == new
                self._reported[each.key] = old if old and is_same else new
            last_us = np.array([each.last_reading_us for each in whole], np.int64)
            pairs = [self._reported[each.key] for each in whole]
            parts.append(MonitorResults(fleet.monitor.name, pairs, last_us, q_values.view))
        changed = [each for key, each in self._reported.items() if before.get(key) is not each]
        return ResultChanges(Results(parts), changed, list(before.keys() - self._reported.keys()))

    def detail(self, key: PairKey) -> PairDetail | None:
        """What lies behind a pair's result; None if there is no such pair."""
        pair = self._pair(key)
        if pair is None:
            return None
        fleet = next(fleet for fleet in self._fleets if fleet.monitor is pair.monitor)
        return pair_detail(pair, pair.result(fleet.q_values().get(key)))

    def changes(self) -> dict[str, bytes | None]:
        """The checkpoint entries that changed since the last call or `restore`. None deletes one."""
        return self._ledger.changes()

    def snapshot(self) -> Iterator[tuple[str, bytes]]:
        """Every checkpoint entry as it is now."""
        return self._ledger.snapshot()

    def restore(self, entries: Mapping[str, bytes]) -> dict[str, str]:
        """Take up a checkpoint, before any `ingest`. Returns why, for each monitor that starts again."""
        resets = restore(entries, self._intake, self._ledger)
        self.retest()
        return resets

    def reconfigure(self, monitors: Sequence[Monitor], limits: Limits | None = None) -> dict[str, str]:
        """Go on with other monitors, keeping what still holds. Returns as `restore` does."""
        fleets, resets = carry_over(self._intake, monitors, self._ledger)
        self._use(fleets, limits or Limits())
        self.retest()
        return resets

    @property
    def rejected(self) -> Counter[str]:
        """Rows dropped so far, by reason."""
        self._intake.count_duplicates()
        return self._intake.rejected

    @property
    def matched(self) -> int:
        return self._intake.matched

    @property
    def unmatched(self) -> int:
        """Rows that no monitor wants."""
        return self._intake.unmatched

    @property
    def newest_time_us(self) -> int | None:
        newest = int(self._clocks.now().max(initial=NEVER))
        return None if newest == NEVER else newest

    def drain_drops(self) -> list[Drop]:
        """An example of each reason for which rows were dropped since the last call."""
        drops = list(self._intake.drops.values())
        self._intake.drops.clear()
        return drops

    def _use(self, fleets: list[Fleet], limits: Limits) -> None:
        self._fleets = fleets
        self._clocks.suit([fleet.monitor for fleet in fleets])
        self._intake.reroute(fleets, limits)

    def _pair(self, key: PairKey) -> Pair | None:
        site = self._intake.sites.get(key.site, -1)
        watches = [fleet.watches.get(site) for fleet in self._fleets if fleet.monitor.name == key.monitor]
        pair = next((watch.pairs.get(key.stream) for watch in watches if watch), None)
        return None if pair is None or pair.since_us == NEVER else pair

    def _close(self, reached_us: Ints) -> list[Transition]:
        return [made for fleet in self._fleets for made in fleet.close(reached_us - fleet.monitor.lateness)]

    def _rows_after(self, times_us: Ints) -> Ints:
        """By site, how many waiting rows are after its time."""
        counts = np.zeros(len(times_us), np.int64)
        for fleet in self._fleets:
            sites = fleet.sites_of(fleet.waiting.rows)
            counts += np.bincount(sites[fleet.waiting.rows.times_us > times_us[sites]], minlength=len(counts))
        return counts


def _in_order(transitions: Iterable[Transition]) -> list[Transition]:
    return sorted(transitions, key=lambda transition: (transition.time_us, transition.pair.key))
