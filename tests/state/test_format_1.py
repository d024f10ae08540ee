"""Every release must open the checkpoint that the first one wrote."""

import json
import shutil
from pathlib import Path

import pytest

from eitestd.engine import Engine
from eitestd.kafka.checkpoint_records import CheckpointReader
from eitestd.model.results import pair_json
from eitestd.service.shard import POSITIONS_KEY, read_positions
from eitestd.state.disk import DiskStore
from tests.state.format_1_story import END, MONITORS, PARTITION, SAVED_AT, go_on, new_alerts

FIXTURE = Path(__file__).with_name("format-1")


@pytest.fixture
def entries(tmp_path):
    with DiskStore(shutil.copytree(FIXTURE, tmp_path / "state")) as store:
        yield store.load()
        assert store.damage == []


def assert_same(results, expected):
    assert len(results) == len(expected) == 9
    for pair, other in zip(*(sorted(r, key=lambda p: p.key) for r in (results, expected)), strict=True):
        assert pair_json(pair) == {
            name: pytest.approx(value, rel=1e-6, abs=0) if isinstance(value, float) else value
            for name, value in pair_json(other).items()
        }


def test_it_opens_whole_and_goes_on_as_if_never_stopped(entries):
    steady, restored = Engine(MONITORS), Engine(MONITORS)
    assert restored.restore(entries) == {}
    assert read_positions(entries[POSITIONS_KEY]) == {PARTITION: SAVED_AT}
    go_on(steady, 0, SAVED_AT)
    assert_same(restored.results(), steady.results())
    assert {pair.state for pair in restored.results()} == {"coupled", "lost", "stale"}

    expected, transitions = (go_on(engine, SAVED_AT, END) for engine in (steady, restored))
    assert_same(restored.results(), steady.results())
    assert sorted(each.id for each in transitions) == sorted(each.id for each in expected)
    assert {each.pair.key.monitor for each in transitions} == {monitor.name for monitor in MONITORS}


def test_its_alerts_still_wait_and_are_not_told_twice(entries):
    engine, alerts = Engine(MONITORS), new_alerts(entries)
    engine.restore(entries)
    alerts.update([], engine.result_changes(), True)
    assert alerts.changes() == {}
    waiting = [json.loads(item.body) for item in alerts.outbox("webhook", "webhook").first(99)]
    assert sorted((m["monitor"], m["stream"], m["to"]) for m in waiting) == sorted(
        (pair.key.monitor, pair.key.stream, pair.state) for pair in engine.results()
    )
    assert {"EitestCouplingLost", "EitestStreamStale"} <= {alert.name for alert in alerts.firing()}


def test_its_kafka_records_hold_the_same_entries(entries):
    reading = CheckpointReader("the fixture")
    for line in (FIXTURE / "records.txt").read_text().splitlines():
        key, value = line.split()
        reading.add(key.encode(), bytes.fromhex(value))
    some = dict(reading.finish()[0])
    assert not reading.is_damaged and len(some) == 2
    assert some == {key: entries[key] for key in some}
