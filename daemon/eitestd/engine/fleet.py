"""One monitor across all sites."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from eitestd.config.globs import matches
from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER, Ints, Mask, with_room
from eitestd.engine.kinds import unreadable
from eitestd.engine.pair import Pair
from eitestd.engine.rows import Rows, Waiting
from eitestd.engine.stream import pair_stream
from eitestd.engine.watch import Watch
from eitestd.model.batch import SeriesKey
from eitestd.model.results import PairKey, PairResult, Transition
from eitestd.stats.adjust import q_values

UNWANTED = -1
REFUSED = -2

# Columns of the table of slots.
_SITE, _IS_EVENT, _GIVES_EVENTS, _IS_MET = range(4)


class Fleet:
    """Numbers the sources that the monitor wants (slots), and holds their rows until their steps close."""

    def __init__(self, monitor: Monitor, pair_type: type[Pair] = Pair) -> None:
        self.monitor = monitor
        self.slots: dict[SeriesKey, int] = {}
        self.sources: list[SeriesKey] = []
        self.watches: dict[int, Watch] = {}
        self.pair_count = 0
        self.waiting = Waiting()
        self.duplicates = 0
        self.open_from: Ints = np.empty(0, np.int64)
        """By site, the first step that is still open."""
        self._table: Ints = np.empty((0, 4), np.int64)
        self._options = monitor.window_options
        self._pair_type = pair_type

    def pairs(self) -> Iterator[Pair]:
        """The pairs that have had a reading."""
        for watch in self.watches.values():
            yield from (pair for pair in watch.pairs.values() if pair.since_us != NEVER)

    def results(self) -> list[PairResult]:
        adjusted = self.q_values()
        return [pair.result(adjusted.get(pair.key)) for pair in self.pairs()]

    def q_values(self) -> dict[PairKey, float]:
        p_values = {pair.key: p for pair in self.pairs() if (p := pair.shown.p_value) is not None}
        return dict(zip(p_values, q_values(list(p_values.values())).tolist(), strict=True))

    def watch(self, site: int, name: str) -> Watch:
        if site not in self.watches:
            self.watches[site] = Watch(self.monitor, name)
            self.open_from = with_room(self.open_from, site + 1, NEVER)
        return self.watches[site]

    def slot(self, source: SeriesKey, site: int, may_add_pair: bool = True) -> int:
        """The source's slot, made if it is new; else UNWANTED, or REFUSED for a pair too many."""
        if source in self.slots:
            return self.slots[source]
        site_name, name, is_event = source
        monitor = self.monitor
        gives_events = name == (monitor.event.name if is_event else monitor.event.stream)
        stream = None if is_event else pair_stream(monitor, name)
        if not (gives_events or stream is not None) or not matches(site_name, monitor.sites):
            return UNWANTED
        watch, slot = self.watch(site, site_name), len(self.sources)
        if stream is not None and stream not in watch.pairs and may_add_pair:
            watch.add(self._pair_type(PairKey(monitor.name, site_name, stream), monitor, self._options))
            self.pair_count += 1
        if stream in watch.pairs:
            next(grid for grid in watch.pairs[stream].stream.grids if grid.stream == name).slot = slot
        elif not gives_events:
            return REFUSED
        if gives_events:
            watch.events.grid.slot = slot
        self.slots[source] = slot
        self.sources.append(source)
        self._table = with_room(self._table, slot + 1, 0)
        self._table[slot] = site, is_event, gives_events, is_event
        return slot

    def is_late(self, sites: Ints, times_us: Ints, behind_us: Ints) -> Mask:
        return (behind_us > self.monitor.lateness) | (times_us // self.monitor.step < self.open_from[sites])

    def unreadable(self, rows: Rows) -> Mask:
        """The readings that are of no use to the monitor, such as text where it tests numbers."""
        mask = unreadable(self.monitor.kind, rows)
        if mask.any():
            is_source = self._table[rows.slots, _GIVES_EVENTS].astype(np.bool_)
            if self.monitor.event.to is None:
                is_source &= np.isfinite(rows.values)
            mask &= ~is_source
        return mask

    def add(self, rows: Rows, change_only: Mask) -> None:
        self.waiting.add(rows)
        unmet = self._table[rows.slots, _IS_MET] == 0
        if not unmet.any():
            return
        rows, change_only = rows[unmet], change_only[unmet]
        for slot in np.unique(rows.slots[change_only]).tolist():
            pair = self._pair_of(slot)
            for grid in (self._watch_of(slot).events.grid, *(pair.stream.grids if pair else ())):
                grid.change_only |= grid.slot == slot
        has_value = np.isfinite(rows.values) | rows.text_column().astype(np.bool_)
        rows = rows[has_value & ~unreadable(self.monitor.kind, rows)]
        slots, first = np.unique(rows.slots, return_index=True)
        for slot, time_us in zip(slots.tolist(), rows.times_us[first].tolist(), strict=True):
            self._meet(slot, time_us)

    def sites_of(self, rows: Rows) -> Ints:
        sites: Ints = self._table[rows.slots, _SITE]
        return sites

    def are_readings(self, rows: Rows) -> Mask:
        mask: Mask = self._table[rows.slots, _IS_EVENT] == 0
        return mask

    def close(self, until_us: Ints) -> list[Transition]:
        """Close the steps that end by each site's `until_us`."""
        sites = min(len(until_us), len(self.open_from))
        stops = np.where(until_us[:sites] < NEVER // 2, NEVER, until_us[:sites] // self.monitor.step)
        moved = np.flatnonzero(stops > self.open_from[:sites])
        if not len(moved):
            return []
        self.open_from[moved] = stops[moved]
        waiting = self.waiting.rows
        by_site = self._by_site(
            self.waiting.take(waiting.times_us // self.monitor.step < stops[self.sites_of(waiting)])
        )
        transitions = []
        for site, stop in zip(moved.tolist(), stops[moved].tolist(), strict=True):
            if watch := self.watches.get(site):
                transitions += watch.advance(by_site.get(site, {}), stop)
        return transitions

    def _meet(self, slot: int, time_us: int) -> None:
        """Note a source's first value: from now on its pair is listed."""
        self._table[slot, _IS_MET] = True
        self._watch_of(slot).is_saved = False
        pair = self._pair_of(slot)
        if pair is not None and pair.since_us == NEVER:
            pair.since_us = time_us

    def _watch_of(self, slot: int) -> Watch:
        return self.watches[int(self._table[slot, _SITE])]

    def _pair_of(self, slot: int) -> Pair | None:
        return self._watch_of(slot).pairs.get(pair_stream(self.monitor, self.sources[slot][1]) or "")

    def _by_site(self, rows: Rows) -> dict[int, dict[int, Rows]]:
        rows = rows[np.lexsort((rows.times_us, rows.slots))]
        if (repeats := rows.repeats()).any():
            self.duplicates += int(repeats.sum())
            rows = rows[~repeats]
        starts = np.flatnonzero(np.diff(rows.slots, prepend=-1))
        firsts, edges = rows[starts], pairwise([*starts.tolist(), len(rows)])
        by_site: dict[int, dict[int, Rows]] = defaultdict(dict)
        for site, slot, (start, stop) in zip(
            self.sites_of(firsts).tolist(), firsts.slots.tolist(), edges, strict=True
        ):
            by_site[site][slot] = rows[start:stop]
        return by_site
