"""A fleet of homes, made up as it is read, for the benchmarks that need many pairs."""

import functools
from typing import NamedTuple

import numpy as np

from eitestd.config.limits import Limits
from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.model.batch import Batch
from eitestd.model.times import DAY, MINUTE, SECOND

STREAMS = 5
EVENTS_A_DAY = 3
START_US = 19_000 * DAY
PARTS_A_DAY = 4
PART_MINUTES = DAY // MINUTE // PARTS_A_DAY
_SITES_A_BATCH = 200


def site_name(site):
    return f"home-{site}"


class Fleet(NamedTuple):
    """Each stream has a reading a minute of Gaussian noise, which compresses worst.

    Each monitor has its own event, which comes at random times and lifts one stream for ten minutes.
    """

    sites: int
    monitors: int = 1
    max_lag: int = 60

    @property
    def streams(self):
        return self.sites * STREAMS

    @property
    def pairs(self):
        return self.streams * self.monitors

    @property
    def config(self):
        """The defaults, but for K and the room for so many pairs."""
        monitors = [
            {"name": f"monitor-{n}", "event": {"name": f"event-{n}"}, "max_lag": self.max_lag}
            for n in range(self.monitors)
        ]
        return {"monitors": monitors, "limits": {"pairs": max(self.pairs, Limits().pairs)}}

    def new_engine(self):
        config = self.config
        return Engine(list(map(Monitor.model_validate, config["monitors"])), Limits(**config["limits"]))

    def batches(self, part):
        """A quarter of a day, as a file gives it: many steps of each stream in a batch."""
        names = [(f"meter-{n}", False) for n in range(STREAMS)]
        names += [(f"event-{n}", True) for n in range(self.monitors)]
        for sites in self._groups():
            values, has_event = _simulate(sites, self.monitors, part)
            cells = np.concatenate([values, np.full(has_event.shape, np.nan)], axis=2)
            is_sent = np.concatenate([np.ones(values.shape, bool), has_event], axis=2)
            minute, source = np.nonzero(is_sent.reshape(PART_MINUTES, -1))
            sources = [(site_name(site), *name) for site in sites for name in names]
            times_us = START_US + (part * PART_MINUTES + minute) * MINUTE
            yield Batch(sources, source.astype(np.int32), times_us, cells[is_sent])

    def feed(self, engine, parts):
        for part in parts:
            for batch in self.batches(part):
                engine.ingest(batch)
                if engine.is_full:
                    engine.advance()
        engine.advance()

    def messages(self, minute):
        """For each site, its native messages of a minute. The sites' times are spread over that minute."""
        part, row = divmod(minute, PART_MINUTES)
        by_site = []
        for sites in self._groups():
            values, has_event = _simulate(sites, self.monitors, part)
            for site, readings, events in zip(
                sites, values[row].tolist(), has_event[row].tolist(), strict=True
            ):
                time_s = START_US // SECOND + 60 * minute + 60 * site // self.sites
                head = b'{"site":"%s","time":%d,' % (site_name(site).encode(), time_s)
                tails = [b'"stream":"meter-%d","value":%.6f}' % each for each in enumerate(readings)]
                tails += [b'"event":"event-%d"}' % n for n, happens in enumerate(events) if happens]
                by_site.append([head + tail for tail in tails])
        return by_site

    def _groups(self):
        return [
            range(self.sites)[first : first + _SITES_A_BATCH]
            for first in range(0, self.sites, _SITES_A_BATCH)
        ]


@functools.lru_cache(maxsize=12)
def _simulate(sites, monitors, part):
    """(minutes, sites, streams) of readings, and (minutes, sites, monitors) of whether the event happens."""
    rng = np.random.default_rng([part, sites.start])
    values = rng.normal(size=(PART_MINUTES, len(sites), STREAMS))
    has_event = rng.random((PART_MINUTES, len(sites), monitors)) < EVENTS_A_DAY * MINUTE / DAY
    for minute, site, monitor in np.argwhere(has_event).tolist():
        values[minute : minute + 10, site, monitor % STREAMS] += 3
    return values, has_event
