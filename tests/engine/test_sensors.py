"""Counters, duplicates and readings of other kinds."""

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from eitestd import eitest
from eitestd.engine import Engine
from eitestd.engine.offline import scan
from eitestd.model.results import PairKey
from tests.engine.scenario import KEY, batch, coupled_rows, episodes, monitor, replay, timeline

_ = None


@pytest.mark.parametrize(
    ("readings", "rates"),
    [
        ("212.3 212.4 ?     0     212.7 212.8", [_, 0.1, _, _, 0.1, 0.1]),  # a dropout that reads 0
        ("212.3 212.4 0     0     212.7 212.8", [_, 0.1, _, 0, 0.1, 0.1]),
        ("212.3 212.4 90    0     212.7 212.8", [_, 0.1, _, _, 0.1, 0.1]),
        ("212.3 212.4 0     0.1   0.2   0.3  ", [_, 0.1, _, 0.1, 0.1, 0.1]),  # a true reset
        ("212.3 212.4 .     .     212.7 212.8", [_, 0.1, _, _, 0.1, 0.1]),  # silence
        ("2     0     1     1.5   2.5   3    ", [_, _, 1, 0.5, 1, 0.5]),  # a reset, then past the old total
    ],
)
def test_counter_becomes_a_rate_with_no_spike(readings, rates):
    engine, _transitions = replay(timeline(e="E", x=readings), counters="x", max_lag=5)
    assert episodes(engine)[0] == pytest.approx(rates)


def test_change_only_counter_that_says_nothing_is_at_rest():
    rows = timeline(
        e=". E . . . .",
        x="7 8 . . 9 .",
    )
    assert episodes(replay(rows, counters="x", hold=True)[0]) == {1: [1, 0, 0, 1]}


def test_message_delivered_twice_is_counted_and_used_once():
    rows = [("e", 0, None), ("x", 0, 2), ("x", 0.5, 3), ("x", 0, 2), ("x", 0.5, 4), ("x", 1, 0)]
    engine, _transitions = replay(rows, aggregate="sum", lateness="1s")
    assert episodes(engine)[0][0] == 9
    assert engine.rejected == {"duplicate": 1}


def test_text_in_a_numeric_monitor_is_counted_and_makes_no_pair():
    engine, _transitions = replay(timeline(e="E", x="1 oops 3 on", mode="heat cool"))
    assert episodes(engine) == {0: [1, _, 3, 1]}
    assert [result.key for result in engine.results()] == [KEY]
    assert engine.rejected == {"wrong_kind": 3}


def test_vector_is_one_pair_and_is_missing_where_a_component_is():
    rows = timeline(
        e="E . . .",
        a="1 2 3 4",
        b="5 . 7 8",
    )
    engine, _transitions = replay(rows, kind="vector", streams=["a", "b"], test="mmd")
    detail = engine.detail(PairKey("m", "default", "a+b"))
    assert detail.labels == ("a", "b")
    np.testing.assert_array_equal(detail.episodes[0, 1:], [[1, 5], [np.nan, np.nan], [3, 7], [4, 8]])


def test_category_takes_a_steps_last_reading_and_keeps_its_names():
    rows = [*timeline(e="E", x="heat 2 . cool"), ("x", 3.5, "idle")]
    detail = replay(rows, kind="category", test="mmd", hold=True)[0].detail(KEY)
    assert [detail.labels[int(number)] for number in detail.episodes[0, 1:, 0]] == ["heat", "2", "2", "idle"]


def test_reading_that_is_no_graph_is_counted_and_is_a_gap():
    rows = [("e", 0, None), ("x", 0, '[["a","b"]]'), ("x", 1, "[[1]]"), ("x", 2, '[["b","a"]]')]
    engine, _transitions = replay(rows, kind="graph", test="mmd")
    first, bad, again = engine.detail(KEY).episodes[0, 1:4]
    assert (first == again).all()
    assert np.isnan(bad).all()
    assert engine.rejected == {"wrong_kind": 1}


@pytest.mark.parametrize(
    "options", [{"overlap": True}, {"min_lag": 1, "adjust": "holm"}, {"test": "t", "min_distance": 6}]
)
def test_window_of_all_events_equals_the_library_with_the_same_options(options):
    rows = coupled_rows(600, coupled=range(100), every=4)
    series = [value for name, _second, value in rows if name == "x"]
    events = np.isin(np.arange(600), [second for name, second, _value in rows if name == "e"])
    expected = eitest(series, events, max_lag=3, **{"test": "ks", "signal": "both", **options})

    (result,) = replay(rows, window={"events": 600}, **options)[0].results()
    (scanned,), rejected = scan([monitor(**options)], [batch(rows)])

    assert result.p_value == scanned.result.pvalue == expected.pvalue
    assert not rejected


def test_q_values_are_benjamini_hochberg_within_each_monitor():
    rows = [
        row for seed in range(5) for row in coupled_rows(900, coupled=range(450 * seed), stream=f"x{seed}")
    ]
    engine = Engine([monitor(), monitor(name="alone", streams="x1")])
    engine.ingest(batch(sorted(rows, key=lambda row: row[1])))
    engine.finish()
    *fleet, alone = engine.results()
    assert [each.q_value for each in fleet] == pytest.approx(
        false_discovery_control([each.p_value for each in fleet]), rel=1e-9, abs=0
    )
    assert alone.q_value == alone.p_value
    assert (fleet[-1].peak_lag, fleet[-1].aspect) in ((1, "level"), (2, "level"))
