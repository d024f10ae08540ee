import pytest

from eitestd.engine import Engine
from eitestd.model.results import PairKey
from tests.engine.scenario import batch, coupled_rows, episodes, monitor, replay, timeline

YEAR = 365 * 86_400


def test_row_later_than_lateness_is_counted_and_dropped():
    # arrival   0 1 2 3 4 5 6 then 4.5 (within 2 s) and 2.5 (not)
    rows = timeline(e=". . E", x="0 0 0 0 0 0 0")
    engine, _ = replay([*rows, ("x", 4.5, 8), ("x", 2.5, 8)], lateness="2s")
    assert episodes(engine) == {2: [0, 0, 4, 0]}
    assert engine.rejected == {"late": 1}
    assert [(drop.reason, drop.name, drop.time_us) for drop in engine.drain_drops()] == [
        ("late", "x", 2_500_000)
    ]


def test_each_site_has_its_own_clock_and_its_own_events():
    engine = Engine([monitor()])
    rows = timeline(e=". E", x="1 2 3 4 5 6")
    engine.ingest(batch([(name, YEAR + second, value) for name, second, value in rows], site="ahead"))
    engine.advance()
    engine.ingest(batch(rows, site="behind"))
    engine.advance()
    assert episodes(engine, PairKey("m", "ahead", "x")) == {YEAR + 1: [2, 3, 4, 5]}
    assert episodes(engine, PairKey("m", "behind", "x")) == {1: [2, 3, 4, 5]}


@pytest.mark.parametrize("batch_rows", [1, 2, 1_000])
@pytest.mark.parametrize("position", [0, 100, 10_000])
def test_readings_dated_far_ahead_are_rejected_and_the_rest_kept(position, batch_rows):
    rows = coupled_rows(200)
    clean, _ = replay(rows)
    rows[position:position] = [("x", YEAR, 5.0), ("x", YEAR, 6.0), ("x", YEAR, 7.0)]
    engine = Engine([monitor()])
    for first in range(0, len(rows), batch_rows):
        engine.ingest(batch(rows[first : first + batch_rows]))
        engine.advance()
    engine.finish()
    assert engine.rejected == {"future": 3}
    assert episodes(engine) == episodes(clean)
    assert engine.results()[0].state == clean.results()[0].state


def test_device_whose_clock_runs_ahead_does_not_make_the_others_late():
    rows = coupled_rows(200)
    mixed = [each for row in rows for each in (row, ("fast", row[1] + 3_600, 1.0))]
    engine, _ = replay(mixed, streams=["x"])
    assert not engine.rejected
    assert episodes(engine) == episodes(replay(rows)[0])


def test_real_gap_of_decades_is_crossed_with_a_millisecond_step():
    rows = [("x", 50 * YEAR * later + i / 1_000, i) for later in (0, 1) for i in range(9)]
    engine, _ = replay([*rows, ("e", 50 * YEAR + 0.008, None)], step="1ms")
    assert episodes(engine) == {50 * YEAR * 1_000 + 8: [8, None, None, None]}
    assert not engine.rejected


def test_partition_holds_steps_open_until_it_is_read_to_its_end():
    engine = Engine([monitor()])
    for partition in "abc":
        engine.open_partition(partition)
    engine.ingest(batch(timeline(e="E", x="1 2 3 4 5 6")), "a")
    engine.note_idle("b", engine.watermarks())
    engine.advance()
    assert episodes(engine) == {}
    engine.note_idle("c", engine.watermarks())
    engine.advance()
    assert episodes(engine) == {0: [1, 2, 3, 4]}


def test_events_that_run_ahead_do_not_make_readings_late():
    rows = coupled_rows(200)
    engine = Engine([monitor()])
    engine.open_partition("metrics")
    engine.ingest(batch([row for row in rows if row[0] == "e"]), "events")
    engine.note_idle("metrics", engine.watermarks())
    engine.advance()
    engine.ingest(batch([row for row in rows if row[0] == "x"]), "metrics")
    engine.finish()
    assert episodes(engine) == episodes(replay(rows)[0])


@pytest.mark.parametrize("layout", ["by site", "by stream"])
def test_backlog_far_over_the_budget_drops_nothing_and_stays_within_it(layout):
    sites = {"a": 0, "b": 0, "c": YEAR}
    rows = coupled_rows(6_000)
    queues = {"events": [], "0": [], "1": [], "never written": []}
    for first in range(0, len(rows), 50):
        for site, offset in sites.items():
            part = [(name, second + offset, value) for name, second, value in rows[first : first + 50]]
            readings = [row for row in part if row[0] == "x"]
            queues["events"].append(batch([row for row in part if row[0] == "e"], site))
            queues[str(int(site == "a")) if layout == "by site" else "0"].append(batch(readings, site))
            queues[str(int(site == "a")) if layout == "by site" else "1"].append(
                batch([("y", second, value) for _, second, value in readings], site)
            )
    engine = Engine([monitor(lateness="60s")], budget_rows=2_000)
    for partition in queues:
        engine.open_partition(partition)

    most_waiting = 0
    while any(queues.values()):
        # As a consumer does at worst: one partition to its end before the next, unless it is paused.
        allowed = engine.blocking_partitions() or queues
        for partition in [name for name in reversed(queues) if queues[name] and name in allowed][:1]:
            engine.ingest(queues[partition].pop(0), partition)
        for partition in [name for name in queues if not queues[name]]:
            engine.note_idle(partition, engine.watermarks())
        engine.advance()
        most_waiting = max(most_waiting, engine.waiting_rows)
    engine.finish()

    assert not engine.rejected
    assert most_waiting < 5_000
    assert episodes(engine, PairKey("m", "b", "y")) == episodes(replay(rows)[0])
