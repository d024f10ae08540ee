"""The engine's face: the one object that `run`, `replay` and `demo` drive."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from eitestd.batch import Batch
from eitestd.config.limits import Limits
from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, NEVER, Floats, Ints
from eitestd.engine.clocks import Clocks
from eitestd.engine.fleet import Fleet
from eitestd.engine.intake import Intake
from eitestd.engine.pair import Pair
from eitestd.engine.retests import MapFunction, Retester
from eitestd.engine.silence import SilenceTimer, close_all_sites, close_silent_sites
from eitestd.results import Drop, PairKey, PairResult, Transition
from eitestd.times import HOUR

_FAR_AHEAD_US = 12 * HOUR
_FAR_AHEAD_STEPS = 30


class Engine:
    """Feed it with `ingest`, then call `advance`. Use it from one thread at a time.

    Transitions depend on the rows and on their order within each partition, not on how they were batched or
    on when `advance` was called.
    """

    def __init__(
        self, monitors: Sequence[Monitor], limits: Limits | None = None, *, budget_rows: int = 1_000_000
    ):
        """`budget_rows` is how many rows may wait for a partition that is behind."""
        self._budget_rows = budget_rows
        self._fleets = [Fleet(monitor) for monitor in monitors]
        self._clocks = Clocks(
            leap_us=min((m.lateness + m.step for m in monitors), default=0),
            far_us=max([_FAR_AHEAD_US, *(m.lateness + _FAR_AHEAD_STEPS * m.step for m in monitors)]),
        )
        self._intake = Intake(self._fleets, self._clocks, limits or Limits())
        self._silence = SilenceTimer()
        self._retester = Retester()
        self._kept_rows = 0
        self._blocking: set[str] | None = None

    def open_partition(self, partition: str) -> None:
        """Declare a partition. No step closes until it has delivered that step or is `read_to_end`."""
        self._clocks.open(partition)

    def ingest(self, batch: Batch, partition: str = "") -> None:
        if len(batch):
            self._intake.ingest(batch, partition)

    def mark(self) -> Ints:
        """The sites' clocks, for a later `read_to_end`."""
        return self._clocks.now()

    def read_to_end(self, partition: str, mark: Ints) -> None:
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
            self._credible_us(),
        )
        return _in_order(
            transition
            for fleet in self._fleets
            for transition in close_silent_sites(fleet, readings_us, now_us, silent_us, credible_us)
        )

    def finish(self) -> list[Transition]:
        """End the input: close all steps and open episodes, and retest."""
        now_us, credible_us = self._clocks.now(), self._credible_us()
        far_ahead = [
            fleet.waiting_readings() & (fleet.waiting.rows.times_us >= credible_us[fleet.waiting_sites()])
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
        return self._retester.run(self._pairs(), now_s, map_)

    def results(self) -> list[PairResult]:
        return [pair.result() for pair in self._pairs()]

    def window(self, key: PairKey) -> tuple[Ints, Floats]:
        """A pair's event steps and episodes, as `Window` holds them. KeyError if there is no such pair."""
        window = self._pair(key).window
        return window.steps, window.values

    @property
    def rejected(self) -> Counter[str]:
        """Rows dropped so far, by reason."""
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

    def _pairs(self) -> Iterator[Pair]:
        return (pair for fleet in self._fleets for pair in fleet.pairs())

    def _pair(self, key: PairKey) -> Pair:
        fleet = {fleet.monitor.name: fleet for fleet in self._fleets}[key.monitor]
        return fleet.watches[self._intake.sites[key.site]].pairs[fleet.slots[key.site, key.stream, False]]

    def _close(self, reached_us: Ints) -> list[Transition]:
        return [made for fleet in self._fleets for made in fleet.close(reached_us - fleet.monitor.lateness)]

    def _credible_us(self) -> Ints:
        """By site, the time from which a row that nothing has confirmed is taken to be wrong."""
        now_us = self._clocks.now()
        return np.where(now_us == NEVER, FOREVER, now_us + self._clocks.far_us + 1)

    def _rows_after(self, times_us: Ints) -> Ints:
        """By site, how many waiting rows are after its time."""
        counts = np.zeros(len(times_us), np.int64)
        for fleet in self._fleets:
            sites = fleet.waiting_sites()
            counts += np.bincount(sites[fleet.waiting.rows.times_us > times_us[sites]], minlength=len(counts))
        return counts


def _in_order(transitions: Iterable[Transition]) -> list[Transition]:
    return sorted(transitions, key=lambda transition: (transition.time_us, transition.pair.key))
