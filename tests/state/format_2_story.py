"""What the checkpoint in `format-2/` was made of. Change nothing here, and never make that checkpoint again:
it stands for those that users have. A later format gets a story and a folder of its own.

It is the first story, in which monitors now share streams, with what only this format holds: a second grid,
series on trial, and histories that were written over many saves.

    python -m tests.state.format_2_story FOLDER
"""

import json
import sys
from pathlib import Path

from eitestd.alerts.shard import AlertContext, ShardAlerts
from eitestd.config.alerts import Alerts
from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.kafka.checkpoint_records import CheckpointReader
from eitestd.model.batch import BatchBuilder
from eitestd.model.times import DAY, MINUTE
from eitestd.state.disk import DiskStore
from tests.state import format_1_story
from tests.state.format_1_story import PARTITION, RECEIVERS, SAVED_AT

SAVE_EVERY = 250
_PATIENT = {"event": {"name": "wash"}, "streams": ["power", "new-*"], "max_lag": 4, "lateness": "30m"}
MONITORS = [*format_1_story.MONITORS, Monitor.model_validate({"name": "patient", **_PATIENT})]


def newcomers(minute):
    """At the checkpoint both are on trial. One of them recurs after it."""
    builder = BatchBuilder()
    if minute == SAVED_AT - SAVE_EVERY - 1:
        builder.add_reading("küche/1", "new-once", 20_000 * DAY + minute * MINUTE, 1)
    if minute >= SAVED_AT - 1:
        builder.add_reading("küche/1", "new-again", 20_000 * DAY + minute * MINUTE, minute)
    return builder.build()


def go_on(engine, first, stop):
    """Returns the transitions."""
    transitions = []
    for start in range(first, stop, SAVE_EVERY):
        transitions += format_1_story.go_on(engine, start, start + SAVE_EVERY)
        engine.ingest(newcomers(start + SAVE_EVERY - 1), PARTITION)
    return transitions


def new_alerts(saved):
    alerts = ShardAlerts(AlertContext(Alerts(receivers=RECEIVERS), {each.name: each for each in MONITORS}))
    alerts.restore(saved)
    alerts.follow_context()
    return alerts


def main(folder):
    engine, alerts, transitions = Engine(MONITORS), new_alerts({}), []
    with DiskStore(folder) as store:
        for start in range(0, SAVED_AT, SAVE_EVERY):
            transitions += go_on(engine, start, start + SAVE_EVERY)
            store.save(engine.changes())
        alerts.update(transitions, engine.result_changes(), True)
        offsets = json.dumps({"ingested": {PARTITION: SAVED_AT}}).encode()
        store.save({"service/offsets": offsets} | alerts.changes())
        entries = store.load()
        some = [(key, entries[key]) for key in ("service/offsets", "engine/series_keys/0")]
    (folder / "lock").unlink()
    records = CheckpointReader("").finish()[1].records(some)
    (folder / "records.txt").write_text("".join(f"{key.decode()} {value.hex()}\n" for key, value in records))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
