"""Trials and limits."""

from dataclasses import replace

import numpy as np
import pytest

from eitestd.config.limits import Limits
from eitestd.engine import Engine
from eitestd.model.batch import Batch
from eitestd.model.times import SECOND
from tests.engine.scenario import KEY, batch, coupled_rows, episodes, monitor, replay, states, timeline


def streams(engine):
    return sorted(result.key.stream for result in engine.results())


def feed(engine, rows, site="default", size=10_000, **options):
    transitions = []
    for first in range(0, len(rows), size):
        engine.ingest(batch(rows[first : first + size], site, **options))
        transitions += engine.advance()
    return transitions


def steady(names, seconds):
    return [(name, second, 1.0) for second in seconds for name in names]


def test_a_name_sent_once_is_shown_for_a_day_and_never_pages():
    engine = Engine([monitor()])
    transitions = feed(engine, [("once", 0, 1.0), *coupled_rows(500)], change_only=True)
    assert streams(engine) == ["once", "x"]
    assert episodes(engine, KEY._replace(stream="once")) == {}
    transitions += feed(engine, steady("x", range(90_000, 90_009)))
    assert streams(engine) == ["x"]
    assert states(transitions + engine.finish(), "once") == []
    assert engine.rejected == {"not_recurring": 1}


def test_a_stream_that_a_monitor_names_needs_no_trial_at_a_living_site():
    _, transitions = replay([("once", 0, 1.0), *coupled_rows(500)], streams=["x", "once"])
    assert states(transitions, "once") == ["stale"]


@pytest.mark.parametrize("size", [1, 1_000])
def test_a_stream_that_recurs_gets_the_episodes_since_its_first_reading(size):
    rows = timeline(
        e="   . E . . . E . . . . E . . . . .",
        x="   0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0",
        slow="7 . . . . . . . . . . . 8 . . .",
    )
    engine = Engine([monitor(hold=True)])
    feed(engine, rows, size=size)
    assert episodes(engine, KEY._replace(stream="slow")) == {1: [7] * 4, 5: [7] * 4, 10: [7, 7, 8, 8]}


def test_a_stream_that_recurs_after_ages_gets_the_same_episodes_however_the_rows_come():
    rows = [("slow", 0, 7.0), *((name, s, v) for name, s, v in coupled_rows(40_000, every=1_000))]
    rows += [("slow", 40_000, 8.0), *steady("x", range(40_001, 40_009))]
    found = []
    for size in (2_000, len(rows)):
        engine = Engine([monitor(hold=True, verdict={"rule": "p_value"})])
        feed(engine, rows, size=size)
        found.append(episodes(engine, KEY._replace(stream="slow")))
    assert found[0] == found[1]
    assert 10 < len(found[0]) < 25


def test_a_flood_of_names_keeps_no_sensor_out():
    engine = Engine([monitor()], Limits(pairs=3))
    feed(engine, [*steady("a", range(3)), *((f"junk-{i}", 3, 1.0) for i in range(20_000))])
    feed(engine, steady("abc", range(4, 9)))
    assert streams(engine) == ["a", "b", "c"]
    assert engine.waiting_rows < 1_100
    assert engine.rejected["too_many_pairs"] > 18_900


def test_one_sites_flood_costs_another_site_no_first_reading():
    engine = Engine([monitor()], Limits(pairs=100))
    feed(engine, [("e", 0, None), ("x", 0, 5.0)], "quiet")
    feed(engine, [(f"junk-{i}", 0, 1.0) for i in range(20_000)], "noisy", size=500)
    feed(engine, steady("x", range(1, 9)), "quiet")
    assert episodes(engine, KEY._replace(site="quiet")) == {0: [5, 1, 1, 1]}


def test_more_streams_than_fit_still_fill_the_limit():
    engine, names = Engine([monitor()], Limits(pairs=1_200)), [f"s{i}" for i in range(4_000)]
    feed(engine, steady(names, range(6)), size=500)
    engine.finish()
    assert len(engine.results()) == 1_200
    assert all(result.last_reading_us == 6_000_000 for result in engine.results())


def test_at_the_limit_only_a_pair_that_reported_briefly_makes_way():
    engine = Engine([monitor()], Limits(pairs=3))
    feed(engine, steady(["a", "brief", "dead"], range(2)) + steady(["a", "dead"], range(2, 50)))
    feed(engine, steady(["a", "new", "newer"], range(50, 100)), size=3)
    assert streams(engine) == ["a", "dead", "new"]
    assert engine.rejected == {"too_many_pairs": 50}


def test_a_refused_stream_gets_the_place_of_one_that_stops():
    engine = Engine([monitor()], Limits(pairs=2))
    feed(engine, steady(["a", "brief"], range(2)))
    engine.result_changes()
    feed(engine, steady(["a", "new"], range(2, 60)), size=2)
    assert streams(engine) == ["a", "new"]
    assert engine.result_changes().removed == [KEY._replace(stream="brief")]


def test_sites_that_nobody_wants_keep_no_site_out():
    limits = Limits(sites=2)
    engine = Engine([monitor(streams="x", sites="old*")], limits)
    for site in range(5):
        feed(engine, steady(["other"], range(9)), f"old-other-{site}")
    for site in ("old-1", "old-2"):
        feed(engine, steady("x", range(9)), site)
    stored, monitors = dict(engine.snapshot()), [monitor(streams="x", sites="new*")]
    assert (len(engine.results()), engine.rejected) == (2, {})

    restarted = Engine(monitors, limits)
    restarted.restore(stored)
    engine.reconfigure(monitors, limits)
    for each in (engine, restarted):
        for site in ("new-1", "new-2", "new-3"):
            feed(each, steady("x", range(9)), site)
        assert sorted(result.key.site for result in each.results()) == ["new-1", "new-2"]
        assert each.rejected == {"too_many_sites": 9}


def test_sites_that_reported_briefly_make_way_and_leave_no_clock_behind():
    engine = Engine([monitor(stale_after="10s")], Limits(sites=2))
    for site in ("brief-1", "brief-2"):
        feed(engine, steady("x", range(9_000, 9_004)), site)
    assert states(engine.notice_silence(0) + engine.notice_silence(60)) == ["stale", "stale"]
    engine.advance()
    for site in ("a", "b", "c"):
        feed(engine, timeline(e="E", x="1 2 3 4 5 6"), site)
    assert sorted(result.key.site for result in engine.results()) == ["a", "b"]
    assert episodes(engine, KEY._replace(site="b")) == {0: [1, 2, 3, 4]}
    assert engine.rejected == {"too_many_sites": 7}


@pytest.mark.parametrize("times", [[5], [5, 5.5]])
def test_rows_at_a_clock_that_stands_still_are_capped_until_it_moves(times):
    engine = Engine([monitor(lateness="5s")])
    stuck = batch([("x", times[i % len(times)], i) for i in range(100_000)])
    feed(engine, steady("x", range(5)))
    for _ in range(4):
        engine.ingest(stuck)
    assert engine.waiting_rows < 251_000
    assert engine.waiting_rows + engine.rejected["repeated_time"] == 400_005
    feed(engine, [*steady("x", range(6, 20)), *(("x", 20, i) for i in range(1_000))])
    assert engine.waiting_rows + engine.rejected["repeated_time"] < 151_000
    assert engine.waiting_rows > 1_000


def test_a_dictionary_of_names_outlives_the_numbers_that_junk_gave_up():
    names = [*(f"junk-{n}" for n in range(3_000)), "x", "y"]
    dictionary = [("default", name, False) for name in names]
    by_name, by_place = (Engine([monitor()], Limits(pairs=5)) for _ in range(2))
    early, late, real = range(1_000), range(1_000, 3_000), range(3_000, 3_002)
    for second, places in [(0, early), (0, early), (0, late), (1, real), (2, real), (3, early), (4, early)]:
        count = len(places)
        rows = Batch(dictionary, np.array(places, np.int32), np.full(count, second * SECOND), np.ones(count))
        by_place.ingest(picked := rows.compacted())
        by_name.ingest(replace(picked, sources=list(picked.sources)))
        assert by_place.advance() == by_name.advance()

    assert by_place.results() == by_name.results()
    assert by_place.rejected == by_name.rejected and by_name.rejected["too_many_pairs"] > 1_000
    assert {"x", "y"} < set(streams(by_place))
