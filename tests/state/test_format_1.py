"""Every release must open the checkpoint that the first one wrote."""

import json
import shutil
from pathlib import Path

import pytest

from eitestd.alerts.delivery import read_saved
from eitestd.engine import Engine
from eitestd.model.pair_json import pair_json
from eitestd.service.shard import OFFSETS_KEY, Shard
from eitestd.state.disk import DiskStore
from eitestd.state.records import Reading
from tests.state.format_1_story import END, MONITORS, PARTITION, SAVED_AT, go_on, new_alerts

FIXTURE = Path(__file__).with_name("format-1")


@pytest.fixture
def entries(tmp_path):
    with DiskStore(shutil.copytree(FIXTURE, tmp_path / "state")) as store:
        yield store.load()
        assert store.damage == []


def assert_same(report, expected):
    assert len(report.results) == len(expected.results) == 9
    for pair, other in zip(
        *(sorted(r.results, key=lambda p: p.key) for r in (report, expected)), strict=True
    ):
        assert pair_json(pair) == {
            name: pytest.approx(value, rel=1e-6, abs=0) if isinstance(value, float) else value
            for name, value in pair_json(other).items()
        }


def test_it_opens_whole_and_goes_on_as_if_never_stopped(entries):
    steady, engine = Shard(Engine(MONITORS)), Engine(MONITORS)
    assert engine.restore(entries) == {}
    restored = Shard(engine, entries[OFFSETS_KEY])
    assert restored.offsets == {PARTITION: SAVED_AT}
    go_on(steady, 0, SAVED_AT)
    assert_same(report := restored.report(), steady.report())
    assert {pair.state for pair in report.results} == {"coupled", "lost", "stale"}

    for shard in (steady, restored):
        go_on(shard, SAVED_AT, END)
    assert_same(report := restored.report(), expected := steady.report())
    assert sorted(each.id for each in report.transitions) == sorted(each.id for each in expected.transitions)
    assert {each.pair.key.monitor for each in report.transitions} == {monitor.name for monitor in MONITORS}


def test_its_alerts_still_wait_and_are_not_told_twice(entries):
    engine, alerts = Engine(MONITORS), new_alerts(read_saved(entries))
    engine.restore(entries)
    alerts.update([], engine.results(), True)
    assert alerts.changes() == {}
    waiting = [json.loads(item.body) for item in alerts.outbox("webhook", "webhook").first(99)]
    assert sorted((m["monitor"], m["stream"], m["to"]) for m in waiting) == sorted(
        (pair.key.monitor, pair.key.stream, pair.state) for pair in engine.results()
    )
    assert {"EitestCouplingLost", "EitestStreamStale"} <= {alert.name for alert in alerts.firing()}


def test_its_kafka_records_hold_the_same_entries(entries):
    reading = Reading("the fixture")
    for line in (FIXTURE / "records.txt").read_text().splitlines():
        key, value = line.split()
        reading.add(key.encode(), bytes.fromhex(value))
    some = dict(reading.finish()[0])
    assert not reading.is_damaged and len(some) == 2
    assert some == {key: entries[key] for key in some}
