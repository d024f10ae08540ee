"""What a checkpoint on disk takes for the household's meters, and how little of it a save rewrites."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import figure, household
from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.model.batch import Batch
from eitestd.state.disk import DiskStore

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


def main():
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
        figure("a pair's entries, before compression", size_kb(whole) / pairs, "KB")
        figure("a pair on disk, in both files together", store.size_bytes / 1e3 / pairs, "KB")
        figure("a pair's entries that change in a minute, mean over a day", np.mean(changed_kb) / pairs, "KB")


if __name__ == "__main__":
    main()
