import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.streams import KINDS
from benchmarks.verdicts_replay import alerts, batches, new_monitor, replay
from eitestd.engine import Engine
from eitestd.model.results import State
from eitestd.model.times import MINUTE
from tests.engine.verdicts.recordings import DAY, assert_found_then_lost, lifted, noise, spaced, story


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def widened(series, events):
    series = series.copy()
    series[events[:, None] + np.arange(8)] *= 3
    return series


IMPACTS = {
    "mean": lifted,
    "fall": lambda x, events: lifted(x, events, by=-5),
    "last lag alone": lambda x, events: lifted(x, events, [32]),
    "variance": widened,
    "step that outlasts K": lambda x, events: lifted(x, events, range(60), by=3),
    "slow stream": lambda x, events: lfilter([1], [1, -0.995], lifted(x, events, range(2, 12), by=1.5)),
    "on a large offset": lambda x, events: 1e5 + lifted(x, events),
    "in tiny units": lambda x, events: 1e-20 * lifted(x, events),
}


@pytest.mark.parametrize("impact", IMPACTS)
def test_impact_is_found_and_its_end_is_reported(rng, impact):
    events = spaced(rng, 70, 80, 160)
    told = story(IMPACTS[impact](noise(rng, events), events[:45]), events)
    assert_found_then_lost(told, found_by=20, ended_at=45, lost_within=15)


def test_impact_in_tails_alone_is_found(rng):
    events = spaced(rng, 250)
    series = noise(rng, events) * 3**0.5
    series[events[:, None] + np.arange(8)] = rng.standard_t(3, (len(events), 8))
    assert [state for state, _ in story(series, events)] == ["coupled"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"season": "1w"},
        {"season": "none"},
        {"step": "1ms"},
        {"step": "1s"},
        {"step": "1h"},
        {"step": "1d", "max_lag": 7},
        {"max_lag": 1},
        {"max_lag": 60},
        {"overlap": True},
    ],
    ids=str,
)
def test_short_recording_is_enough(rng, settings):
    events = spaced(rng, 45, 30, 100)
    told = story(lifted(noise(rng, events), events[:25]), events, **settings)
    assert_found_then_lost(told, found_by=18, ended_at=25, lost_within=12)


@pytest.mark.parametrize("every", [9, 10, 60])
def test_frequent_events_at_fixed_intervals_are_judged_after_the_first_day_too(rng, every):
    events = np.arange(1, 6 * DAY // every) * every
    answered = events[(events > 2 * DAY) & (events < 4.5 * DAY)]
    assert [state for state, _ in story(lifted(noise(rng, events), answered), events)] == ["coupled", "lost"]


def test_impact_later_than_the_next_event_is_found(rng):
    events = spaced(rng, 400, 1, 12)
    told = story(lifted(noise(rng, events), events[:250], [20]), events)
    assert_found_then_lost(told, found_by=150, ended_at=250, lost_within=100)


def test_events_rarer_than_the_history_is_long_are_judged(rng):
    events = spaced(rng, 14, 17_000, 20_000)
    assert [state for state, _ in story(lifted(noise(rng, events), events), events, season="none")] == [
        "coupled"
    ]


@pytest.mark.parametrize("fault", ["stuck", "noise", "swapped"])
def test_broken_stream_is_lost_quickly(rng, fault):
    events = spaced(rng, 70, 200, 600)
    series, start = lifted(noise(rng, events), events), events[50] - 100
    other = {"stuck": 0 * series, "noise": 30 * noise(rng, events), "swapped": np.roll(series, 5 * DAY)}
    series[start:] = other[fault][start:]
    assert_found_then_lost(story(series, events), found_by=25, ended_at=50, lost_within=8)


def test_faintly_coupled_stream_is_kept_until_it_sticks(rng):
    events = spaced(rng, 420, 200, 400)
    series = lifted(noise(rng, events), events, [1], by=1)
    series[events[400] - 100 :] = 7
    assert_found_then_lost(story(series, events), found_by=200, ended_at=400, lost_within=8)


def test_stream_that_answers_half_of_the_events_is_not_lost(rng):
    events = spaced(rng, 500)
    series = lifted(np.zeros(events[-1] + 70), events[rng.random(500) < 0.5])
    assert [state for state, _ in story(series, events)] == ["coupled"]


def test_coupling_that_comes_back_in_another_shape_is_reported_again(rng):
    events = spaced(rng, 260)
    series = lifted(lifted(noise(rng, events), events[:100]), events[230:], [20], by=-5)
    told = story(series, events)
    assert [state for state, _ in told] == ["coupled", "lost", "coupled"]
    assert 230 < told[2][1] <= 250


def holiday(series, events):
    return series, np.delete(events, slice(40, 140))


def gaps_at_the_impact(series, events):
    series[events[40:, None] + np.arange(1, 3)] = np.nan
    return series, events


def wild_readings(series, events):
    series[events[40::3] - 25] = 3e38
    return series, events


def outage(series, events):
    series[events[40] + 1 : events[140]] = np.nan
    return series, events


@pytest.mark.parametrize("trouble", [holiday, gaps_at_the_impact, wild_readings, outage])
def test_trouble_that_says_nothing_about_coupling_is_no_loss(rng, trouble):
    events = spaced(rng, 170)
    series, events = trouble(lifted(noise(rng, events), events), events)
    assert [state for state, _ in story(series, events)] == ["coupled"]


def test_rush_of_events_whose_impacts_pile_up_is_no_loss(rng):
    events = np.cumsum(np.r_[rng.geometric(1 / 500, 60), rng.geometric(1 / 15, 150)])
    series = lifted(noise(rng, events), events, range(60), by=3)
    assert [state for state, _ in story(series, events)] == ["coupled"]


def test_event_that_moves_to_a_timer_stays_coupled(rng):
    events = np.r_[spaced(rng, 30, 300, 400), np.arange(10, 60) * DAY + 120]
    assert [state for state, _ in story(lifted(noise(rng, events), events), events)] == ["coupled"]


def test_daily_timer_is_coupled_only_without_a_season(rng):
    events = np.arange(40) * DAY + 120
    series = lifted(noise(rng, events), events)
    assert story(series, events) == []
    assert [state for state, _ in story(series, events, season="none")] == ["coupled"]


def test_lags_before_min_lag_do_not_count(rng):
    events = spaced(rng, 100)
    series = lifted(noise(rng, events), events, [0])
    assert story(series, events, min_lag=1) == [] != story(series, events)


def test_smaller_budget_takes_more_events(rng):
    events = spaced(rng, 40)
    series = lifted(noise(rng, events), events)
    found = [story(series, events, verdict={"events_per_false_alarm": n})[0][1] for n in (10, 10**4, 10**9)]
    assert found[0] < found[1] < found[2]


def test_warming_counts_down_and_ends_as_uncoupled(rng):
    events = spaced(rng, 16)
    series = noise(rng, events)
    (warming,), (warm,) = (replay({"x": series}, each)[0].results() for each in (events[:10], events))
    assert (warming.state, warming.events_needed) == (State.WARMING, 6)
    assert (warm.state, warm.events_needed) == (State.UNCOUPLED, 0)


def test_loss_names_the_events_that_decided_it_while_the_p_value_is_still_small(rng):
    events = spaced(rng, 60, 70, 100)
    _, lost = alerts({"x": lifted(noise(rng, events), events[:45])}, events)["x"]
    pair = lost.transition.pair
    assert pair.evidence_since_us == events[45] * MINUTE
    assert pair.evidence_events == lost.events - 45
    assert pair.p_value < 1e-6


@pytest.mark.parametrize("name", ["vector, correlation only", "category", "string", "graph"])
def test_other_kinds_get_verdicts(rng, name):
    kind = name.partition(",")[0]
    events = spaced(rng, 130, 30, 50)
    values = KINDS[name](rng, lifted(np.zeros(events[-1] + 20), events[:90], range(1, 13)) > 0)
    if kind == "vector":
        streams = dict(zip("abc", values.T, strict=True))
    else:
        streams = {
            "x": np.array([", ".join(f"{a}-{b}" for a, b in v) if kind == "graph" else v for v in values])
        }
    settings = {"kind": kind, "streams": list(streams), "max_lag": 12, "test": "mmd", "window": {"events": 8}}
    (found,) = alerts(streams, events, **settings).values()
    assert_found_then_lost([each[:2] for each in found], found_by=60, ended_at=90, lost_within=40)


def test_restart_after_every_batch_changes_no_transition(rng):
    events = spaced(rng, 70)
    streams = {"x": lifted(noise(rng, events), np.delete(events, slice(25, 50)))}
    undisturbed, expected = replay(streams, events)
    engine, transitions = Engine([new_monitor()]), []
    for batch in batches(streams, events, MINUTE, batch_steps=97):
        engine.ingest(batch)
        transitions += engine.advance()
        entries, engine = dict(engine.snapshot()), Engine([new_monitor()])
        engine.restore(entries)
        engine.open_partition("")
    assert [str(each.after) for each in expected] == ["coupled", "lost", "coupled"]
    assert transitions + engine.finish() == expected
    assert engine.results() == undisturbed.results()
