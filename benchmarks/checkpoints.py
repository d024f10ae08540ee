"""What a checkpoint on disk takes, and what a save writes and costs, for one house and for a live fleet."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import figure, household, skipping
from benchmarks.full_fleet import FIRST_MINUTE, Copies, filled_homes, full_engine
from benchmarks.simulated_fleet import STREAMS, Fleet
from benchmarks.timed_engine import TimedEngine
from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.model.batch import Batch
from eitestd.state.disk import DiskStore
from tests.support.released import RELEASED, in_released

DAYS = 180
LAUNDRY = {
    "name": "laundry",
    "event": {"stream": "Sub_metering_2", "above": 10, "quiet_for": "60m"},
    "max_lag": 60,
}


def feed(engine, first_minute, stop_minute):
    home, part = household(), slice(first_minute, stop_minute)
    values = np.column_stack([series[part] for series in home.streams.values()])
    minute, source = np.nonzero(~np.isnan(values))
    sources = [("default", name, False) for name in home.streams]
    engine.ingest(Batch(sources, source.astype(np.int32), home.time_us[part][minute], values[minute, source]))
    engine.advance()


def size_kb(changes):
    return sum(len(value or b"") for value in changes.values()) / 1e3


def show_household():
    print("The household's meters")
    engine, minutes = Engine([Monitor.model_validate(LAUNDRY)]), DAYS * 1_440
    feed(engine, 0, minutes)
    pairs, whole = len(engine.results()), engine.changes()
    with tempfile.TemporaryDirectory() as folder, DiskStore(Path(folder)) as store:
        store.save(whole)
        changed_kb = []
        for minute in range(minutes, minutes + 1_440):
            feed(engine, minute, minute + 1)
            store.save(changes := engine.changes())
            changed_kb.append(size_kb(changes))
        figure("  a pair's entries, before compression", size_kb(whole) / pairs, "KB")
        figure("  a pair on disk, in both files together", store.size_bytes / 1e3 / pairs, "KB")
        figure(
            "  a pair's entries that change in a minute, mean over a day", np.mean(changed_kb) / pairs, "KB"
        )


def fleet_saves(fleet, homes, steps):
    """With a save after each step: the mean bytes a pair, and its µs in the engine and in the store."""
    timed, saves = TimedEngine(fleet, full_engine(fleet, Copies(homes, fleet))), []
    with tempfile.TemporaryDirectory() as folder, DiskStore(Path(folder)) as store:
        timed.engine.changes()
        store.replace(timed.engine.snapshot())
        for minute in range(FIRST_MINUTE, FIRST_MINUTE + steps):
            timed.live([minute])
            started = time.process_time()
            changes = timed.engine.changes()
            taken = time.process_time()
            store.save(changes)
            saves.append(
                (1e3 * size_kb(changes), 1e6 * (taken - started), 1e6 * (time.process_time() - taken))
            )
    return np.mean(saves, axis=0) / fleet.pairs


def show_fleet(fleet, steps):
    homes = filled_homes(fleet)
    ours, theirs = fleet_saves(fleet, homes, steps), in_released(fleet_saves, fleet, homes, steps)
    print(f"{fleet.pairs:,} full pairs, saved after each of {steps} steps: the mean save, for a pair")
    names = [("entries written", "B"), ("CPU time in the engine", "µs"), ("CPU time in the store", "µs")]
    for (name, unit), our, their in zip(names, ours, theirs, strict=True):
        figure(f"  {name}", our, unit)
        figure(f"    {RELEASED}", their, unit)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=1_000)
    parser.add_argument("--steps", type=int, default=128)
    options = parser.parse_args()
    with skipping():
        show_fleet(Fleet(options.pairs // STREAMS), options.steps)
    show_household()


if __name__ == "__main__":
    main()
