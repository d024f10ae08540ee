"""One monitor across all sites."""

from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np

from eitestd.batch import Source
from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER, Ints, Mask, with_room
from eitestd.engine.pair import Pair
from eitestd.engine.rows import Rows, Waiting
from eitestd.engine.watch import Watch
from eitestd.results import PairKey, Transition
from eitestd.stats.window import WindowOptions

UNWANTED = -1
REFUSED = -2


def matches(name: str, globs: tuple[str, ...]) -> bool:
    """A name also matches itself, whatever brackets it holds."""
    return any(name == glob or fnmatchcase(name, glob) for glob in globs)


class Fleet:
    """Numbers the sources that the monitor wants (slots), and holds their rows until their steps close."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.options = WindowOptions(test=monitor.test)
        self.slots: dict[Source, int] = {}
        self.slot_sites: Ints = np.empty(0, np.int64)
        self.watches: dict[int, Watch] = {}
        self.pair_count = 0
        self.waiting = Waiting()
        self.open_from: Ints = np.empty(0, np.int64)
        """By site, the first step that is still open."""
        self._met: Mask = np.empty(0, np.bool_)

    def pairs(self) -> Iterator[Pair]:
        """The pairs that have had a reading."""
        for watch in self.watches.values():
            yield from (pair for pair in watch.pairs.values() if pair.since_us != NEVER)

    def slot(self, source: Source, site: int, may_add_pair: bool) -> int:
        """The source's slot, made if it is new; else UNWANTED, or REFUSED for a pair too many."""
        if source in self.slots:
            return self.slots[source]
        site_name, name, is_event = source
        monitor = self.monitor
        gives_events = name == (monitor.event.name if is_event else monitor.event.stream)
        is_stream = not is_event and matches(name, monitor.streams)
        if not (gives_events or is_stream) or not matches(site_name, monitor.sites):
            return UNWANTED
        if not (gives_events or may_add_pair):
            return REFUSED
        slot = self.slots[source] = len(self.slots)
        self.slot_sites = with_room(self.slot_sites, slot + 1, 0)
        self.slot_sites[slot] = site
        self._met = with_room(self._met, slot + 1, False)
        self.open_from = with_room(self.open_from, site + 1, NEVER)
        if site not in self.watches:
            self.watches[site] = Watch(monitor)
        watch = self.watches[site]
        if gives_events:
            watch.event_slot = slot
        if is_stream and may_add_pair:
            watch.pairs[slot] = Pair(PairKey(monitor.name, site_name, name), monitor, self.options)
            self.pair_count += 1
        return slot

    def is_late(self, sites: Ints, times_us: Ints, behind_us: Ints) -> Mask:
        return (behind_us > self.monitor.lateness) | (times_us // self.monitor.step < self.open_from[sites])

    def add(self, rows: Rows, change_only: bool) -> None:
        self.waiting.add(rows)
        first = np.flatnonzero(~self._met[rows.slots] & np.isfinite(rows.values))
        slots, where = np.unique(rows.slots[first], return_index=True)
        self._met[slots] = True
        for slot, time_us in zip(slots.tolist(), rows.times_us[first[where]].tolist(), strict=True):
            watch = self.watches[int(self.slot_sites[slot])]
            if slot == watch.event_slot:
                watch.events.grid.change_only = change_only
            if pair := watch.pairs.get(slot):
                pair.grid.change_only = change_only
                if pair.since_us == NEVER:
                    pair.since_us = time_us

    def waiting_sites(self) -> Ints:
        return self.slot_sites[self.waiting.rows.slots]

    def waiting_readings(self) -> Mask:
        """Which of the waiting rows are readings."""
        is_event = np.array([source[2] for source in self.slots], dtype=np.bool_)
        return ~is_event[self.waiting.rows.slots]

    def close(self, until_us: Ints) -> list[Transition]:
        """Close the steps that end by each site's `until_us`."""
        sites = min(len(until_us), len(self.open_from))
        stops = np.where(until_us[:sites] < NEVER // 2, NEVER, until_us[:sites] // self.monitor.step)
        moved = np.flatnonzero(stops > self.open_from[:sites])
        if not len(moved):
            return []
        self.open_from[moved] = stops[moved]
        rows = self.waiting.take(
            self.waiting.rows.times_us // self.monitor.step < stops[self.waiting_sites()]
        )
        by_site = self._by_site(rows)
        transitions = []
        for site, stop in zip(moved.tolist(), stops[moved].tolist(), strict=True):
            if watch := self.watches.get(site):
                transitions += watch.advance(by_site.get(site, {}), stop)
        return transitions

    def _by_site(self, rows: Rows) -> dict[int, dict[int, Rows]]:
        rows = rows[np.lexsort((rows.times_us, rows.slots))]
        starts = np.flatnonzero(np.diff(rows.slots, prepend=-1))
        slots = rows.slots[starts]
        edges = pairwise([*starts.tolist(), len(rows)])
        by_site: dict[int, dict[int, Rows]] = defaultdict(dict)
        for site, slot, (start, stop) in zip(
            self.slot_sites[slots].tolist(), slots.tolist(), edges, strict=True
        ):
            by_site[site][slot] = rows[start:stop]
        return by_site
