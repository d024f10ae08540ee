"""Pairs' results, written out for the tests of what is said about them."""

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.model.results import (
    MonitorResults,
    PairKey,
    PairResult,
    ResultChanges,
    Results,
    State,
    Transition,
)
from eitestd.model.times import DAY, HOUR, SECOND

LAUNDRY = {"name": "laundry", "event": {"stream": "washer", "above": 10}, "step": "1m"}
MONITOR = Monitor.model_validate(LAUNDRY)
MARCH_14_US = 1_773_446_400 * SECOND


def pair(state, previous="uncoupled", *, day=0, site="home-1", stream="power", **figures):
    since_us = MARCH_14_US + day * DAY + 9 * HOUR
    figures = {"events": 64, "events_needed": 0, "last_reading_us": since_us} | figures
    return PairResult(PairKey("laundry", site, stream), State(state), since_us, State(previous), **figures)


def transitions(*states, first_day=0, **names):
    """A pair going through `states`, one a day."""
    steps = enumerate(pairwise(states), first_day)
    return [
        Transition(State(before), pair(after, before, day=day, **names)) for day, (before, after) in steps
    ]


def results_of(*pairs):
    """Whole results as an engine hands them over."""
    parts = []
    for monitor, (*own,) in groupby(pairs, lambda pair: pair.key.monitor):
        last_readings_us = np.array([each.last_reading_us for each in own], np.int64)
        q_values = np.array([each.q_value for each in own], np.float64)
        bare = [replace(each, q_value=None) for each in own]
        parts.append(MonitorResults(monitor, bare, last_readings_us, q_values.view))
    return Results(parts)


def result_changes(pairs, changed=None, removed=()):
    """A report of `pairs`. Unless `changed` names some, all have changed."""
    changed = [replace(each, q_value=None) for each in (pairs if changed is None else changed)]
    return ResultChanges(results_of(*pairs), changed, list(removed))
