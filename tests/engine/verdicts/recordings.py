"""Seeded streams and events for the verdict tests. A step is a minute unless a test says otherwise."""

import numpy as np

from benchmarks.verdicts_replay import alerts

DAY = 1_440


def spaced(rng, count, shortest=40, longest=100):
    return np.cumsum(rng.integers(shortest, longest + 1, count))


def noise(rng, events):
    return rng.normal(size=events[-1] + 70)


def lifted(series, events, lags=(1, 2), by=5):
    series = series.copy()
    for lag in lags:
        series[events + lag] += by
    return series


def story(series, events, **settings):
    """One stream's alerts as (state, events so far), at K = 32 unless the settings differ."""
    found = alerts({"x": series}, events, **({"max_lag": 32} | settings))["x"]
    return [(alert.state, alert.events) for alert in found]


def assert_found_then_lost(told, *, found_by, ended_at, lost_within):
    assert [state for state, _ in told] == ["coupled", "lost"]
    assert told[0][1] <= found_by
    assert ended_at < told[1][1] <= ended_at + lost_within
