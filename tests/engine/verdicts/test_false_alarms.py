import numpy as np
import pytest

from benchmarks.streams import NULL_STREAMS
from benchmarks.verdicts_replay import alerts
from tests.engine.verdicts.recordings import DAY, spaced

QUICK = {"max_lag": 20, "test": "ks", "signal": "level", "window": {"events": 8}}


def appearances(streams, events, **settings):
    found = alerts(streams, events, **(QUICK | settings))
    return {name: sum(alert.state == "coupled" for alert in each) for name, each in found.items()}


def awkward_streams(rng, length):
    steps, white = np.arange(length), rng.normal(size=length)
    wave = np.sin(2 * np.pi * steps / DAY)
    names = ("heavy-tailed, Cauchy", "mostly zero, 1% ones", "autocorrelated, random walk")
    return {name: NULL_STREAMS[name](rng, length) for name in names} | {
        "constant": np.ones(length),
        "half missing": np.where(rng.random(length) < 0.5, np.nan, white),
        "smooth": wave,
        "ever steeper": (steps / 100) ** 3,
        "noisier by spells": white * np.exp(rng.normal(size=length).cumsum() / 30),
    }


EVENTS = {
    "spaced": lambda rng: spaced(rng, 300, 30, 100),
    "closer than K": lambda rng: spaced(rng, 600, 1, 8),
    "in bursts": lambda rng: np.unique(spaced(rng, 60, 200, 900)[:, None] + rng.integers(0, 90, (60, 6))),
}


@pytest.mark.parametrize("season", ["1d", "none"])
@pytest.mark.parametrize("pattern", EVENTS)
def test_false_alarms_stay_within_a_budget_small_enough_to_measure(pattern, season):
    rng = np.random.default_rng(1)
    events = EVENTS[pattern](rng)
    streams = awkward_streams(rng, events[-1] + 30)
    counts = appearances(streams, events, season=season, verdict={"events_per_false_alarm": 100})
    assert max(counts.values()) <= 3
    assert sum(counts.values()) <= len(events) * len(streams) / 100 / 3
    assert counts["constant"] == 0


def habit(rng, minutes, spread, events_a_day=1):
    """Streams that are busy around each day's minute, and events near it that do nothing to them."""
    days = np.flatnonzero(~np.isnan(minutes))
    centres = days * DAY + minutes[days].astype(int)
    events = np.unique(centres[:, None] + rng.normal(0, spread, (len(days), events_a_day)).astype(int))
    white, hump, timer = rng.normal(size=len(minutes) * DAY), *np.zeros((2, len(minutes) * DAY))
    offsets = np.arange(-180, 180)
    hump[centres[:, None] + offsets] = np.exp(-0.5 * (offsets / max(spread, 5)) ** 2)
    timer[centres[:, None] + np.arange(40)] = 1
    return {"level": white + 6 * hump, "spread": white * (1 + 3 * hump), "timer": white + 6 * timer}, events


DAYS = np.arange(150)
HABITS = {
    "every evening": np.full(len(DAYS), 1_140.0),
    "on weekdays": np.where(DAYS % 7 < 5, 420, np.nan),
    "later at weekends": np.where(DAYS % 7 < 5, 420.0, 630),
    "across clock changes": np.where(DAYS // 30 % 2, 420.0, 480),
}


@pytest.mark.parametrize("spread", [0, 10])
@pytest.mark.parametrize("name", HABITS)
def test_shared_habit_is_not_coupling(name, spread):
    streams, events = habit(np.random.default_rng(2), HABITS[name], spread)
    assert not any(appearances(streams, events).values())


def test_shared_habit_counts_as_coupling_without_a_season():
    streams, events = habit(np.random.default_rng(2), HABITS["every evening"], 10)
    assert appearances(streams, events, season="none")["level"] == 1


@pytest.mark.parametrize("events_a_day", [4, 12, 30])
def test_shared_rhythm_is_not_coupling_in_the_first_days(events_a_day):
    for seed in range(4):
        streams, events = habit(np.random.default_rng(seed), np.full(6, 1_140.0), 45, events_a_day)
        assert not any(appearances(streams, events).values())


@pytest.mark.parametrize(("step", "day_steps", "every"), [("1m", DAY, 20), ("15m", 96, 1), ("1h", 24, 1)])
def test_timetable_of_many_events_a_day_is_not_coupled_to_the_working_day(step, day_steps, every):
    steps = np.arange(60 * day_steps)
    hours = steps % day_steps * 24 / day_steps
    is_open = (hours >= 9) & (hours < (12 if step == "1m" else 18))
    white = np.random.default_rng(3).normal(size=len(steps))
    busy = np.exp(-0.5 * ((hours - hours[is_open].mean()) / 2) ** 2)
    streams = {"level": white + 20 * busy, "spread": white * (1 + 9 * busy)}
    events = np.flatnonzero(is_open & (steps % every == 0))
    assert not any(appearances(streams, events, step=step, max_lag=60 if step == "1m" else 8).values())
