"""Every release must open a checkpoint of each stored format."""

import json
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from eitestd.engine import Engine
from eitestd.kafka.checkpoint_records import CheckpointReader
from eitestd.model.results import pair_json
from eitestd.service.shard import POSITIONS_KEY, read_positions
from eitestd.state.disk import DiskStore
from eitestd.state.format import FORMAT
from tests.state.format_1_story import END, PARTITION, SAVED_AT

pytestmark = pytest.mark.parametrize("number", range(1, FORMAT + 1))


@pytest.fixture
def story(number):
    return import_module(f"tests.state.format_{number}_story")


@pytest.fixture
def folder(number):
    return Path(__file__).with_name(f"format-{number}")


@pytest.fixture
def entries(folder, tmp_path):
    with DiskStore(shutil.copytree(folder, tmp_path / "state")) as store:
        yield store.load()
        assert store.damage == []


def assert_same(results, expected):
    assert len(results) == len(expected) >= 9
    for pair, other in zip(*(sorted(r, key=lambda p: p.key) for r in (results, expected)), strict=True):
        assert pair_json(pair) == {
            name: pytest.approx(value, rel=1e-6, abs=0) if isinstance(value, float) else value
            for name, value in pair_json(other).items()
        }


def test_it_opens_whole_and_goes_on_as_if_never_stopped(story, entries):
    steady, restored = Engine(story.MONITORS), Engine(story.MONITORS)
    assert restored.restore(entries) == {}
    assert read_positions(entries[POSITIONS_KEY]) == {PARTITION: SAVED_AT}
    story.go_on(steady, 0, SAVED_AT)
    assert_same(restored.results(), steady.results())
    assert {pair.state for pair in restored.results()} >= {"coupled", "lost", "stale"}

    expected, transitions = (story.go_on(engine, SAVED_AT, END) for engine in (steady, restored))
    assert_same(restored.results(), steady.results())
    assert sorted(each.id for each in transitions) == sorted(each.id for each in expected)
    assert {each.pair.key.monitor for each in transitions} == {monitor.name for monitor in story.MONITORS}


def test_its_alerts_still_wait_and_are_not_told_twice(story, entries):
    engine, alerts = Engine(story.MONITORS), story.new_alerts(entries)
    engine.restore(entries)
    alerts.update([], engine.result_changes(), True)
    assert alerts.changes() == {}
    waiting = [json.loads(item.body) for item in alerts.outbox("webhook", "webhook").first(99)]
    assert sorted((m["monitor"], m["stream"], m["to"]) for m in waiting) == sorted(
        (pair.key.monitor, pair.key.stream, pair.state)
        for pair in engine.results()
        if pair.state != "warming"
    )
    assert {"EitestCouplingLost", "EitestStreamStale"} <= {alert.name for alert in alerts.firing()}


def test_its_kafka_records_hold_the_same_entries(folder, entries):
    reading = CheckpointReader("the fixture")
    for line in (folder / "records.txt").read_text().splitlines():
        key, value = line.split()
        reading.add(key.encode(), bytes.fromhex(value))
    some = dict(reading.finish()[0])
    assert not reading.is_damaged and len(some) == 2
    assert some == {key: entries[key] for key in some}
