"""Retesting 10,000 pairs on one core and on two."""

import argparse
import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.common import figure, skipping
from benchmarks.full_fleet import FIRST_MINUTE, Copies, filled_homes, full_engine
from benchmarks.simulated_fleet import START_US, STREAMS, Fleet, site_name
from eitestd.model.batch import Batch
from eitestd.model.times import MINUTE

ROUNDS = 3
EPISODE_MINUTES = 70
"""An episode, and the lateness after it."""


def change_every_window(fleet, engine, first_minute):
    """Each home has an event, and its episode finishes."""
    sites = [site_name(site) for site in range(fleet.sites)]
    events = [(site, "event-0", True) for site in sites]
    streams = [(site, f"meter-{n}", False) for site in sites for n in range(STREAMS)]
    rng = np.random.default_rng(first_minute)
    for sources, minute in [(events, 0), *((streams, n) for n in range(EPISODE_MINUTES))]:
        count, time_us = len(sources), START_US + (first_minute + minute) * MINUTE
        values = np.full(count, np.nan) if sources is events else rng.normal(size=count)
        engine.ingest(Batch(sources, np.arange(count, dtype=np.int32), np.full(count, time_us), values))
    engine.advance()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=10_000)
    fleet = Fleet(parser.parse_args().pairs // STREAMS)
    with skipping():
        engine = full_engine(fleet, Copies(filled_homes(fleet), fleet))
    minutes = itertools.count(FIRST_MINUTE, EPISODE_MINUTES)

    def seconds_to_retest(threads):
        change_every_window(fleet, engine, next(minutes))
        with ThreadPoolExecutor(threads) as pool:
            started = time.perf_counter()
            tested = engine.retest(None, pool.map)
            seconds = time.perf_counter() - started
        # The others were tested as their episode finished, for a transition or for the trail.
        assert tested > fleet.pairs / 2
        return seconds * fleet.pairs / tested

    one, two = np.median([(seconds_to_retest(1), seconds_to_retest(2)) for _ in range(ROUNDS)], axis=0)
    figure(f"{fleet.pairs:,} pairs, MMD on both signals, one thread", one, "s")
    figure("two threads", two, "s")
    figure("two threads over one", one / two, "x", at_least=1.7)


if __name__ == "__main__":
    main()
