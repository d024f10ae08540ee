import numpy as np
import pytest
from scipy.stats import chisquare

from benchmarks.verdicts_replay import new_monitor
from eitestd.engine.arrays import NEVER
from eitestd.engine.checkpoint.saved import encode
from eitestd.engine.verdicts.placebos import (
    EARLIER_PLACEBOS,
    around,
    before,
    draw_at,
    in_earlier_seasons,
    placebos_of,
)
from eitestd.engine.verdicts.sequential import SequentialRule, history_steps
from tests.engine.verdicts.recordings import DAY

NOW = 100 * DAY


def row_of(fill, *arguments):
    starts = np.empty(EARLIER_PLACEBOS, np.int64)
    fill(*arguments, starts)
    return starts[starts != NEVER]


def days_back(events):
    starts = row_of(in_earlier_seasons, placebos_of(new_monitor()), NOW, np.array(sorted(events), np.int64))
    return ((NOW - starts) / DAY).tolist()


def test_event_has_a_uniform_place_in_an_even_row():
    placebos, places = placebos_of(new_monitor()), []
    for step in range(0, 4_000 * DAY, DAY):
        row = np.sort(np.r_[step, row_of(around, placebos, step, draw_at(step))])
        assert set(np.diff(row)) in ({16}, {17})
        places.append(row.searchsorted(step))
    assert chisquare(np.bincount(places, minlength=20)).pvalue > 0.01


def test_seasonal_placebos_are_the_same_time_on_earlier_days():
    assert days_back([NOW - 500, NOW]) == list(range(1, 20))


def test_seasonal_placebos_follow_a_schedule_across_a_clock_change():
    events = [NOW - day * DAY + 60 * (day > 3) for day in range(20)]
    assert days_back(events) == pytest.approx([day - (day > 3) / 24 for day in range(1, 20)])


def test_habit_of_weekdays_is_compared_with_weekdays():
    weekdays = [day for day in range(1, 20) if day % 7 not in (1, 2)]
    assert days_back([NOW - day * DAY + 20 for day in weekdays]) == weekdays


@pytest.mark.parametrize("season", ["none", "1d", "1w"])
@pytest.mark.parametrize("step", ["1ms", "1s", "7s", "1m", "1d"])
def test_history_is_bounded_and_reaches_every_placebo(step, season):
    monitor = new_monitor(step=step, season=season, max_lag=1_024)
    placebos = placebos_of(monitor)
    nearby = *row_of(before, placebos, 0, draw_at(0), 0), *row_of(around, placebos, 0, draw_at(0))
    oldest = min(*nearby, *row_of(in_earlier_seasons, placebos, 0, np.array([0])))
    assert monitor.max_lag - oldest < history_steps(monitor) <= 262_144


def test_pair_at_the_defaults_keeps_under_120_kb():
    monitor = new_monitor()
    rule = SequentialRule(monitor, 1)
    rule.start(0)
    assert 4 * history_steps(monitor) + len(encode(rule.dump(0))) < 120_000
