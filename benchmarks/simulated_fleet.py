"""A fleet of homes, made up as it is read, for the benchmarks that need many pairs."""

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.model.batch import Batch
from eitestd.model.times import DAY, HOUR, MINUTE

STREAMS = 5
EVENTS_A_DAY = 3
START_US = 19_000 * DAY
SETTINGS = {"name": "fleet", "event": {"name": "event"}, "max_lag": 60}
"""The defaults but for K, which is the household's."""


def site_name(site):
    return f"home-{site}"


def batches(pairs, first_day, days):
    """Six hours of 200 sites a batch: a reading a minute of Gaussian noise, which compresses worst.

    Each event lifts a site's first stream for ten minutes.
    """
    minutes = 6 * HOUR // MINUTE
    for part in range(4 * first_day, 4 * (first_day + days)):
        for first in range(0, pairs // STREAMS, 200):
            sites = range(first, min(first + 200, pairs // STREAMS))
            yield _batch(sites, part * minutes, minutes, np.random.default_rng([part, first]))


def _batch(sites, first_minute, minutes, rng):
    values = rng.normal(size=(minutes, len(sites), STREAMS + 1))
    sent = np.ones(values.shape, bool)
    sent[:, :, STREAMS] = False
    for site in np.flatnonzero(rng.random(len(sites)) < EVENTS_A_DAY / 4):
        minute = rng.integers(minutes - 10)
        sent[minute, site, STREAMS] = True
        values[minute : minute + 10, site, 0] += 3
    names = [*((f"meter-{i}", False) for i in range(STREAMS)), ("event", True)]
    sources = [(site_name(site), *name) for site in sites for name in names]
    minute, source = np.nonzero(sent.reshape(minutes, -1))
    return Batch(sources, source.astype(np.int32), START_US + (first_minute + minute) * MINUTE, values[sent])


def new_engine():
    return Engine([Monitor.model_validate(SETTINGS)])


def feed(engine, pairs, first_day, days):
    for batch in batches(pairs, first_day, days):
        engine.ingest(batch)
        if engine.is_full:
            engine.advance()
    engine.advance()
