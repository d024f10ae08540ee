"""A large fleet whose histories, windows and trails are full, without the hours that filling it would take.

The released version lives through `DAYS` of a few homes, and their checkpoint entries are then listed under
the names of many. Every copy is restored into memory of its own, and gets its own data from there on.
Format 1 never changes, and every version opens it, so this knows nothing of an engine's inside.
"""

from collections import defaultdict
from collections.abc import Mapping

import msgspec
import numpy as np

from benchmarks.simulated_fleet import PART_MINUTES, PARTS_A_DAY, STREAMS, site_name
from tests.support.released import in_released

DAYS = 80
"""A history is full after 20 days, a window after about 22, and a pair's trail after about 64."""
FIRST_PART = DAYS * PARTS_A_DAY
FIRST_MINUTE = FIRST_PART * PART_MINUTES
"""Where a full fleet goes on."""

_FILLED_PAIRS = 100
_SITE = 3  # in engine/ENTRY/MONITOR/SITE/...


def filled_homes(fleet):
    """The format 1 checkpoint of a few homes with the fleet's monitors."""
    sites = min(max(_FILLED_PAIRS // (STREAMS * fleet.monitors), 4), fleet.sites)
    return in_released(_fill, fleet._replace(sites=sites))


def _fill(fleet):
    engine = fleet.new_engine()
    for first in range(0, FIRST_PART, 2 * PARTS_A_DAY):
        fleet.feed(engine, range(first, first + 2 * PARTS_A_DAY))
    return dict(engine.snapshot())


def full_engine(fleet, entries):
    """An engine that has taken up a checkpoint, which must hold the whole fleet with full windows."""
    engine = fleet.new_engine()
    assert not engine.restore(entries)
    while engine.retest():
        pass
    results = engine.results()
    assert len(results) == fleet.pairs
    assert all(pair.events == 64 and pair.p_value is not None for pair in results)
    return engine


class Copies(Mapping):
    """The format 1 checkpoint of a fleet in which home n is a copy of filled home n modulo their number."""

    def __init__(self, homes, fleet):
        self._homes = homes
        clocks = msgspec.msgpack.decode(homes["engine/clocks"])
        places = np.arange(fleet.sites) % len(clocks["sites"])
        self._originals = {site_name(n): clocks["sites"][place] for n, place in enumerate(places)}
        tables = [_packed(_array(table)[places]) for table in clocks["clocks"]["tables"]]
        clocks = {"sites": list(self._originals), "clocks": clocks["clocks"] | {"tables": tables}}
        self._shared = {"engine/clocks": msgspec.msgpack.encode(clocks)}
        self._keys = defaultdict(list)
        for key, data in homes.items():
            if len(parts := key.split("/")) > _SITE:
                self._keys[parts[_SITE]].append(parts)
            elif parts[1] == "waiting":
                self._shared[key] = self._waiting(msgspec.msgpack.decode(data))
            else:
                self._shared.setdefault(key, data)

    def __getitem__(self, key):
        if len(parts := key.split("/")) <= _SITE:
            return self._shared[key]
        return self._homes[_at(self._originals[parts[_SITE]], parts)]

    def __iter__(self):
        yield from self._shared
        for site, original in self._originals.items():
            yield from (_at(site, parts) for parts in self._keys[original])

    def __len__(self):
        return len(self._shared) + sum(len(self._keys[original]) for original in self._originals.values())

    def _waiting(self, entry):
        ids, sources, rows = _array(entry["source_ids"]), [], []
        for site, original in self._originals.items():
            for id_, (at, *name) in enumerate(entry["sources"]):
                if at == original:
                    sources.append((site, *name))
                    rows.append(np.flatnonzero(ids == id_))
        source_ids = np.repeat(np.arange(len(rows), dtype=np.int32), list(map(len, rows)))
        chosen = np.concatenate(rows)
        columns = {
            name: _packed(_array(entry[name])[chosen]) for name in ("times_us", "values", "partitions")
        }
        return msgspec.msgpack.encode(
            entry | columns | {"sources": sources, "source_ids": _packed(source_ids)}
        )


def _at(site, parts):
    return "/".join([*parts[:_SITE], site, *parts[_SITE + 1 :]])


def _array(extension):
    dtype, shape, data = msgspec.msgpack.decode(extension.data)
    return np.frombuffer(data, dtype).reshape(shape)


def _packed(array):
    return msgspec.msgpack.Ext(1, msgspec.msgpack.encode((array.dtype.str, array.shape, array.tobytes())))
