"""What happened to a monitor's pairs, to transitions. Python runs here for each moment, and only here."""

import math

import numpy as np

from eitestd.engine.arrays import FOREVER, NEVER, Floats, Ints, first_from
from eitestd.engine.events import Episodes
from eitestd.engine.monitor import MonitorState
from eitestd.engine.presence import BACK, CUT_EPISODE, FULL_EPISODE, SILENT, find_moments
from eitestd.engine.rings import Values, read_steps
from eitestd.engine.streams import Progress
from eitestd.engine.tables import Records
from eitestd.engine.verdicts.base import Verdict
from eitestd.engine.verdicts.sequential import JOB
from eitestd.model.results import State, Transition
from eitestd.stats.compiled import kernel

_VALUES_AT_ONCE = 1 << 20


def follow(state: MonitorState, progress: Progress, episodes: Episodes) -> list[Transition]:
    """Bring the pairs up to their streams."""
    found = find_moments(state.monitor, state.table.rows, state.streams.table.rows, progress, episodes)
    return [made for moments in found for made in _play(state, moments, episodes)]


def cut_open_episodes(state: MonitorState) -> list[Transition]:
    """End open episodes where the data ends."""
    episodes = state.episodes(np.flatnonzero(state.site_states["due"] != FOREVER))
    state.site_states["due"][:] = FOREVER
    pairs, stops = state.table.rows, state.streams.table["stop"]
    moments = []
    for number in np.flatnonzero(pairs["is_used"] & (pairs["first"] != NEVER)).tolist():
        stop, site_state = int(stops[pairs["stream"][number]]), pairs["site_state"][number]
        first, last = episodes.edges[site_state : site_state + 2]
        is_open = episodes.known_at[first:last] > stop
        moments += [(number, stop, CUT_EPISODE, first + i) for i in np.flatnonzero(is_open).tolist()]
    return _play(state, np.array(moments, np.int64).reshape(-1, 4), episodes)


def _play(state: MonitorState, moments: Ints, episodes: Episodes) -> list[Transition]:
    size = max(_VALUES_AT_ONCE // (state.spans[0] * state.width), 1)
    parts = (moments[first : first + size] for first in range(0, len(moments), size))
    return [made for part in parts for made in _play_part(state, part, episodes)]


def _play_part(state: MonitorState, moments: Ints, episodes: Episodes) -> list[Transition]:
    streams = state.streams
    values = np.empty((len(moments), state.spans[0], state.width))
    has_value, jobs = np.zeros(len(moments), np.bool_), np.empty(len(moments), JOB)
    sources = state.table.rows, streams.recent.values, streams.recent.table.rows
    count = _read(moments, sources, episodes.edges, episodes.steps, state.spans[1], values, has_value, jobs)
    judgements = []
    if state.sequential is not None and count:
        judgements = state.sequential.judge(jobs[:count], episodes.steps, streams.history).tolist()
    verdicts = map(Verdict.of, judgements)

    transitions = []
    for i, (number, step, what, detail) in enumerate(moments.tolist()):
        pair = state.pairs[number]
        if what in (FULL_EPISODE, CUT_EPISODE):
            pair.take(int(episodes.steps[detail]), step, values[i])
        if not state.is_judged:
            continue
        if has_value[i]:
            pair.judge(step, next(verdicts, None))
        pair.age(step)
        if what == SILENT:
            transitions += pair.enter(State.STALE, step, detail)
        elif what == BACK or pair.state is not State.STALE:
            transitions += pair.enter(pair.verdict.state, step)
    for number in set(moments[:, 0].tolist()):
        state.touch(state.pairs[number])
    return transitions


@kernel
def _read(
    moments: Ints,
    sources: tuple[Records, Values, Records],
    edges: Ints,
    events: Ints,
    span: int,
    values: Floats,
    has_value: Values,
    jobs: Records,
) -> int:
    """Each episode's values and, where it has any, what the sequential rule may see. Returns how many do."""
    pairs, recent, rings = sources
    count = 0
    for i in range(len(moments)):
        pair, stop, what = pairs[moments[i, 0]], moments[i, 1], moments[i, 2]
        if what != FULL_EPISODE and what != CUT_EPISODE:
            continue
        read_steps(recent, rings, pair["stream"], events[moments[i, 3]] - 1, pair["origin"], stop, values[i])
        for lag in range(1, values.shape[1]):
            has_value[i] |= not math.isnan(values[i, lag, 0])
        if has_value[i]:
            job, first, site = jobs[count], max(pair["origin"], stop - span), pair["site_state"]
            job["pair"], job["ring"], job["first"], job["stop"] = moments[i, 0], pair["stream"], first, stop
            job["events_first"] = first_from(events, edges[site], edges[site + 1], first)
            job["events_stop"] = first_from(events, edges[site], edges[site + 1], stop)
            count += 1
    return count
