"""What the checkpoint in `format-1/` was made of. Change nothing here, and never make that checkpoint again:
it stands for those that users have. A later format gets a story and a folder of its own.

    python -m tests.state.format_1_story FOLDER
"""

import json
import random
import sys
from pathlib import Path

from eitestd.alerts.shard import AlertContext, ShardAlerts
from eitestd.config.alerts import Alerts
from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.formats.values import parse_value
from eitestd.kafka.checkpoint_records import CheckpointReader
from eitestd.model.batch import BatchBuilder
from eitestd.model.times import DAY, MINUTE
from eitestd.state.disk import DiskStore

PARTITION = "home-0"
SAVED_AT, END = 4_000, 8_000
"""In minutes."""

_SHORT = {"event": {"name": "wash"}, "max_lag": 4, "window": {"events": 24}, "season": "none"}
MONITORS = [
    Monitor.model_validate(settings)
    for settings in (
        {"name": "default", "event": {"name": "wash"}, "streams": ["power", "swapped", "silent"]},
        {
            **_SHORT,
            "name": "derived",
            "event": {"stream": "washer", "above": 10, "quiet_for": "10m"},
            "streams": ["energy", "swapped"],
            "counters": ["energy"],
            "test": "ks",
            "verdict": {"rule": "p_value"},
        },
        {**_SHORT, "name": "vector", "kind": "vector", "streams": ["power", "swapped"]},
        {**_SHORT, "name": "category", "kind": "category", "streams": ["mode"], "hold": True},
        {**_SHORT, "name": "string", "kind": "string", "streams": ["log"]},
        {**_SHORT, "name": "graph", "kind": "graph", "streams": ["mesh"]},
    )
]
RECEIVERS = [{"alertmanager": "http://alertmanager"}, {"webhook": "http://hook"}, {"topic": "transitions"}]


def batch(first, stop):
    """Minutes first..stop-1. `swapped` stops responding before the checkpoint, the others after it."""
    # Python promises that random() alone stays the same from release to release.
    noise, builder = random.Random(1).random, BatchBuilder()
    last_event, next_event, energy = -99, 50, 0
    for minute in range(stop):
        if minute == next_event or minute == SAVED_AT - 8:
            last_event, next_event = minute, minute + 45 + int(40 * noise())
        is_running = 1 <= minute - last_event <= 3
        responds = is_running and minute < 5_000
        energy += int(3 * noise()) + 9 * responds
        readings = {
            "washer": 50 * (minute == last_event),
            "power": int(4 * noise()) + 9 * responds,
            "swapped": int(4 * noise()) + 9 * (is_running and minute < 2_000),
            "energy": energy,
            "mode": "heat" if responds or noise() < 0.05 else "idle",
            "log": "pump started" if responds or noise() < 0.05 else "all quiet",
            "mesh": json.dumps([[1, 2], [2, 3], [3, 1]][: 3 if responds or noise() < 0.05 else 2]),
        } | ({} if 3_000 < minute < 6_000 else {"silent": 1})
        if minute >= first:
            time_us = 20_000 * DAY + minute * MINUTE
            for stream, value in readings.items():
                builder.add_reading("küche/1", stream, time_us, *parse_value(str(value)))
            if minute == last_event:
                builder.add_event("küche/1", "wash", time_us)
    return builder.build()


def go_on(engine, first, stop):
    """Returns the transitions."""
    engine.open_partition(PARTITION)
    engine.ingest(batch(first, stop), PARTITION)
    transitions = engine.advance()
    engine.retest(None)
    return transitions


def new_alerts(saved):
    alerts = ShardAlerts(AlertContext(Alerts(receivers=RECEIVERS), {each.name: each for each in MONITORS}))
    alerts.restore(saved)
    alerts.follow_context()
    return alerts


def main(folder):
    engine, alerts = Engine(MONITORS), new_alerts({})
    alerts.update(go_on(engine, 0, SAVED_AT), engine.result_changes(), True)
    offsets = json.dumps({"ingested": {PARTITION: SAVED_AT}, "forwarded": {}}).encode()
    entries = engine.changes() | {"service/offsets": offsets} | alerts.changes()
    with DiskStore(folder) as store:
        store.save(entries)
    (folder / "lock").unlink()
    some = {
        key: value for key, value in entries.items() if key.startswith(("service/", "engine/site/default"))
    }
    records = CheckpointReader("").finish()[1].records(some.items())
    (folder / "records.txt").write_text("".join(f"{key.decode()} {value.hex()}\n" for key, value in records))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
