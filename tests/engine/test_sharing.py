"""Monitors that share a stream get what each would get alone."""

import numpy as np
import pytest

from eitestd.engine import Engine
from tests.engine.scenario import batch, coupled_rows, monitor

ROWS = [row for row in coupled_rows(6_000, coupled=range(3_500)) if row[0] == "e" or not 900 < row[1] < 990]
MONITORS = [
    monitor(name="short", season="none"),
    monitor(name="long", max_lag=9, season="1h", stale_after="5m"),
    monitor(name="p", verdict={"rule": "p_value"}, event={"stream": "x", "above": 4}),
    monitor(name="max", aggregate="max"),
    monitor(name="coarse", step="2s"),
]


def run(engine, rows):
    transitions = []
    for first in range(0, len(rows), 700):
        engine.ingest(batch(rows[first : first + 700]))
        transitions += engine.advance()
    engine.retest()
    return transitions


def size(engine):
    return sum(len(data) for key, data in engine.snapshot() if "/history/" in key)


def test_together_they_give_what_each_gives_alone():
    together = Engine(MONITORS)
    transitions = run(together, ROWS)
    for each, result in zip(MONITORS, together.results(), strict=True):
        alone = Engine([each])
        assert run(alone, ROWS) == [made for made in transitions if made.pair.key.monitor == each.name]
        assert alone.results() == [result]
        np.testing.assert_array_equal(alone.detail(result.key).placebos, together.detail(result.key).placebos)
    assert {str(made.after) for made in transitions} >= {"coupled", "lost", "stale"}


def test_ten_monitors_keep_one_history():
    one, ten = Engine([monitor()]), Engine([monitor(name=str(i), max_lag=3 + i) for i in range(10)])
    for engine in (one, ten):
        run(engine, ROWS)
    assert size(ten) == size(one) > 4 * 5_900


@pytest.mark.parametrize("change", [{"lateness": "9s"}, {"stale_after": "1h"}, {"season": "none"}])
def test_changing_one_and_back_leaves_the_other_as_it_was_and_the_stream_shared(change):
    monitors = [monitor(name="steady"), monitor(name="tuned")]
    engine, alone = Engine(monitors), Engine(monitors[:1])
    transitions = run(engine, ROWS[:3_000])
    engine.reconfigure([monitors[0], monitor(name="tuned", **change)])
    engine.reconfigure(monitors)
    transitions += run(engine, ROWS[3_000:])
    assert run(alone, ROWS) == [made for made in transitions if made.pair.key.monitor == "steady"]
    assert size(engine) < 1.1 * size(alone)
    assert [result.p_value for result in engine.results()] == [alone.results()[0].p_value] * 2


def test_a_report_has_only_the_pairs_that_changed():
    engine = Engine([monitor(), monitor(name="other", event={"name": "rare"})])
    run(engine, ROWS[:500])
    first = engine.result_changes()
    assert [result.key.monitor for result in first.changed] == ["m", "other"]
    run(engine, ROWS[500:600])
    second = engine.result_changes()
    assert [result.key.monitor for result in second.changed] == ["m"]
    assert second.results.parts[1].pairs is first.results.parts[1].pairs
    assert second.results[1].last_reading_us > first.results[1].last_reading_us
    engine.reconfigure([monitor(window={"events": 9})])
    third = engine.result_changes()
    assert ([result.events for result in third.changed], third.removed) == ([9], [first.changed[1].key])
