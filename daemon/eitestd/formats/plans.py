"""Decoding a batch at a time.

A device sends the same message again and again, with another time and other values. So a format's ordinary
reader is run once on such a message, with a marker in place of each value, to learn its plan: the series
of each row, and the leaves of the parsed message that hold the row's value and time. The messages that
follow are only parsed and looked up, and their leaves are converted as columns. Whatever is unusual, or has
to be rejected, goes to the ordinary reader, so the rules of a format are written once.
"""

import struct
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eitestd.formats.base import Decoded, Read, Record, RowSink, Unreadable, column_of, decode_each
from eitestd.formats.columns import Cells
from eitestd.model.batch import Batch, SeriesKey, joined
from eitestd.model.times import LATEST_US, MILLISECOND

MOST_CACHE_BYTES = 64 << 20
FEWEST_RECORDS = 6
"""Fewer are read sooner one by one."""

NO_PLAN = b""
_ROW = struct.Struct("3i")
"""A plan holds three numbers for each row: its series, the leaf of its value and the leaf of its time."""
_ENTRY_BYTES = 200

ReadDocument = Callable[[Record, Any, RowSink], None]
Split = tuple[list[bytes], list[object], Sequence[int] | NDArray[np.intp]]
"""Each message's plan, the leaves of all, and where those of each start. A message's first leaf is None."""


class PlanCache:
    """What all decoders have learnt. When it is full, a new one takes its place."""

    def __init__(self) -> None:
        self.size_bytes = 0
        self.learnt: defaultdict[Hashable, dict[Any, Any]] = defaultdict(dict)
        self.series: list[SeriesKey] = []
        self._ids: dict[SeriesKey, int] = {}
        self._lock = threading.Lock()

    def count(self, size_bytes: int) -> None:
        self.size_bytes += _ENTRY_BYTES + size_bytes

    def id_of(self, key: SeriesKey) -> int:
        with self._lock:
            if key not in self._ids:
                self._ids[key] = len(self.series)
                self.series.append(key)
                self.count(_ENTRY_BYTES + len(key[0]) + len(key[1]))
            return self._ids[key]


_cache = PlanCache()


class Planner(RowSink):
    """Stands in for `rows`, and notes which leaves a reader takes."""

    def __init__(self, rows: RowSink, cache: PlanCache) -> None:
        super().__init__(rows.name_length, None, rows.default_site)
        self.cache = cache

    def plan(self, read: ReadDocument, record: Record, document: object, leaves: Sequence[object]) -> bytes:
        """Each of the document's leaves is a marker, or is the same in all messages that get this plan."""
        self._places = {id(leaf): place for place, leaf in enumerate(leaves)}
        self._times: list[int] = []
        self._plan = NO_PLAN
        self.start_message()
        try:
            read(record, document, self)
        except (Unreadable, KeyError):  # The second is for a value or a time that is no leaf.
            return NO_PLAN
        # A reader that looks at the time twice may be comparing it, as Home Assistant's does for a button.
        return self._plan if self.error is None and len(self._times) == 1 else NO_PLAN

    def time_of(self, value: object, record: Record, sender: Hashable) -> int:
        self._times.append(self._places[id(value)])
        return LATEST_US

    def add_reading(self, site: str, stream: str, time_us: int, value: object) -> None:
        series = self.cache.id_of((self.checked_site(site, stream), stream, False))
        self._plan += _ROW.pack(series, self._places[id(value)], self._times[0])

    def add_event(self, site: str, event: str, time_us: int) -> None:
        series = self.cache.id_of((self.checked_site(site, event), event, True))
        self._plan += _ROW.pack(series, 0, self._times[0])


@dataclass(eq=False)
class PlannedReader:
    """A format's ordinary reader, with a way to look up many messages in what it has learnt."""

    read: Read
    split: Callable[[Sequence[Record], dict[Any, Any], Planner], Split]
    usual_times_us: tuple[int, int]

    def __call__(self, record: Record, rows: RowSink) -> None:
        self.read(record, rows)


def decode_batch(records: Sequence[Record], reader: Read, rows: RowSink) -> Decoded:
    """What `decode_each` gives."""
    global _cache
    if len(records) < FEWEST_RECORDS or not isinstance(reader, PlannedReader):
        return decode_each(records, reader, rows)
    cache = _cache = _cache if _cache.size_bytes < MOST_CACHE_BYTES else PlanCache()
    learnt = cache.learnt[reader, rows.default_site]
    plans, leaves, starts = reader.split(records, learnt, Planner(rows, cache))

    cells, starts = Cells.of(leaves), np.asarray(starts)
    series, value_leaves, time_leaves = np.frombuffer(b"".join(plans), np.int32).reshape(-1, 3).T
    counts = np.fromiter(map(len, plans), np.intp, len(plans)) // _ROW.size
    origins, planned = np.repeat(np.arange(len(plans)), counts), np.flatnonzero(counts)
    values, texts = cells.values(starts[origins] + value_leaves)
    time_places = starts[planned] + time_leaves[counts.cumsum()[planned] - 1]
    times_us = np.full(len(plans), np.nan)
    times_us[planned] = cells.times_us(time_places, rows.local)
    if len(untimed := planned[cells.are(type(None))[time_places]]):
        received_us = np.array(column_of(records, "timestamp"), np.float64)[untimed] * MILLISECOND
        times_us[untimed] = np.where(received_us < 0, np.nan, received_us)

    is_usual = (times_us >= reader.usual_times_us[0]) & (times_us < reader.usual_times_us[1])
    # A list or an object that is still among the leaves is one that the plan did not expect.
    is_usual[np.searchsorted(starts, np.flatnonzero(cells.are(dict, list)), "right") - 1] = False
    row_times_us = np.where(is_usual, times_us, 0).astype(np.int64)[origins]
    batch = Batch(cache.series, series, row_times_us, values, texts)
    if is_usual.all():
        return Decoded(batch.compacted(), origins, [])

    unusual, kept = np.flatnonzero(~is_usual), is_usual[origins]
    rest = decode_each([records[i] for i in unusual.tolist()], reader, rows)
    ids = np.array(list(map(cache.id_of, rest.batch.sources)), np.int32)[rest.batch.source_ids]
    batch = joined(cache.series, [batch, replace(rest.batch, source_ids=ids)])
    origins = np.concatenate([np.where(kept, origins, -1), unusual[rest.origins]])
    order = np.flatnonzero(origins >= 0)
    order = order[np.argsort(origins[order], kind="stable")]
    return Decoded(batch.take(order).compacted(), origins[order], rest.rejects)
