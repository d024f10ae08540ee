"""The entries of a checkpoint. Keys and field names here are the stored format.

engine/monitors                          the settings that each monitor's state depends on
engine/clocks                            the sites, and their clocks in each partition
engine/waiting/MONITOR                   rows whose steps are open
engine/site/MONITOR/SITE                 the event rule's state, open episodes, the names of the pairs
engine/events/MONITOR/SITE               the steps of recent events
engine/pair/MONITOR/SITE/STREAM          the last steps, the state, the extent of window and history
engine/verdict/MONITOR/SITE/STREAM       the verdict rule's state and the trail
engine/window/MONITOR/SITE/STREAM/N      a page of episodes from the Nth on
engine/history/MONITOR/SITE/STREAM/N     a page of steps from step N on
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from eitestd.engine.arrays import NEVER
from eitestd.engine.fleet import Fleet
from eitestd.engine.pair import Pair
from eitestd.engine.watch import Watch

PREFIX = "engine/"
MONITORS = PREFIX + "monitors"
CLOCKS = PREFIX + "clocks"

# A full page is never written again. The newest steps go in small pages until they fill a large one.
WINDOW_PAGES = (8,)
HISTORY_PAGES = (1_024, 128)


class Extent(NamedTuple):
    """The episodes and the steps that a pair holds, each as first and stop."""

    window: tuple[int, int] = (0, 0)
    history: tuple[int, int] = (0, 0)


def key(entry: str, *names: str) -> str:
    return PREFIX + "/".join((entry, *(quote(name, safe="") for name in names)))


def pages(first: int, stop: int, sizes: tuple[int, ...]) -> dict[int, int]:
    """Start and stop of the pages over first..stop-1: whole ones of each size in turn, then the rest."""
    spans: dict[int, int] = {}
    if first < stop:
        start = first - first % sizes[0]
        for size in sizes:
            starts = range(start, stop - size + 1, size)
            spans.update(zip(starts, range(start + size, stop + 1, size), strict=True))
            start += len(starts) * size
        if start < stop:
            spans[start] = stop
    return spans


def extent_of(pair: Pair) -> Extent:
    window, history = pair.window, pair.history
    steps = (0, 0) if history.stop == NEVER else (history.first, history.stop)
    return Extent((window.count - len(window), window.count), steps)


def page_changes(pair: Pair, before: Extent) -> Iterator[tuple[str, object]]:
    """The pages that differ from those of an earlier extent. None is a page that is gone."""
    now = extent_of(pair)
    parts: list[tuple[str, tuple[int, ...], Callable[[Pair, int, int], object]]] = [
        ("window", WINDOW_PAGES, _window_page),
        ("history", HISTORY_PAGES, _history_page),
    ]
    for (name, sizes, page), old_span, new_span in zip(parts, before, now, strict=True):
        if old_span != new_span:
            prefix, old, new = key(name, *pair.key), pages(*old_span, sizes), pages(*new_span, sizes)
            yield from ((f"{prefix}/{start}", None) for start in old.keys() - new.keys())
            yield from (
                (f"{prefix}/{start}", page(pair, start, stop)) for start, stop in new.items() - old.items()
            )


def pair_keys(names: tuple[str, str, str], extent: Extent) -> Iterator[str]:
    """Every key of a pair."""
    yield from (key("pair", *names), key("verdict", *names))
    for name, span, sizes in (
        ("window", extent.window, WINDOW_PAGES),
        ("history", extent.history, HISTORY_PAGES),
    ):
        prefix = key(name, *names)
        yield from (f"{prefix}/{start}" for start in pages(*span, sizes))


def pair_entry(pair: Pair) -> dict[str, Any]:
    return {"pair": pair, **extent_of(pair)._asdict()}


def verdict_entry(pair: Pair) -> dict[str, Any]:
    return {"verdict": pair.verdict, "trail": pair.trail}


def site_entry(fleet: Fleet, site: int, watch: Watch) -> dict[str, Any]:
    pairs = {
        name: pair.stream.grids[0].stream for name, pair in watch.pairs.items() if pair.since_us != NEVER
    }
    return {"watch": watch, "open_from": fleet.open_from[site], "pairs": pairs}


def waiting_entry(fleet: Fleet) -> dict[str, Any]:
    rows = fleet.waiting.rows
    slots, source_ids = np.unique(rows.slots, return_inverse=True)
    return {
        "sources": [fleet.sources[slot] for slot in slots.tolist()],
        "source_ids": source_ids.astype(np.int32),
        "times_us": rows.times_us,
        "values": rows.values,
        "partitions": rows.partitions,
        "texts": None if rows.texts is None else rows.texts.tolist(),
    }


def _window_page(pair: Pair, start: int, stop: int) -> object:
    first = pair.window.count - len(pair.window)
    part = slice(max(start - first, 0), stop - first)
    return {"steps": pair.window.steps[part], "values": pair.window.values[part]}


def _history_page(pair: Pair, start: int, stop: int) -> object:
    return pair.history.read(np.array([start]), stop - start)[0]
