"""One (monitor, site, stream): its window, its test and its state."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, NEVER, Floats, Ints
from eitestd.engine.episodes import Episode
from eitestd.engine.history import History
from eitestd.engine.presence import Presence
from eitestd.engine.rows import Rows
from eitestd.engine.stream import Stream
from eitestd.engine.trail import Trail
from eitestd.engine.verdicts import history_steps, new_verdict
from eitestd.engine.window import Window
from eitestd.model.results import PairKey, PairResult, State, Transition
from eitestd.stats.options import WindowOptions

# What happens at one step boundary, in order. A cut is only known once the step after it has closed.
_BACK, _FULL_EPISODE, _SILENT, _CUT_EPISODE = range(4)
# Catching up tests only the final window, but a trail needs p-values along the way.
_EPISODES_PER_TRAIL_TEST = 8


class _Moment(NamedTuple):
    step: int
    what: int
    episode: Episode | None = None
    last: int | None = None
    """For a silence, the last step that had a value."""


class Figures(NamedTuple):
    """What is kept of a test: the matrix of pairwise p-values is as large as the window itself."""

    p_value: float | None = None
    peak_lag: int | None = None
    effect_size: float | None = None
    direction: int | None = None
    aspect: str | None = None


class Pair:
    SAVED = ("stream", "presence", "recent", "state", "previous", "since_us", "trail_tested_at")

    def __init__(self, key: PairKey, monitor: Monitor, options: WindowOptions) -> None:
        self.key = key
        self.monitor = monitor
        self.options = options
        self.stream = Stream(monitor, key.stream)
        width = self.stream.width
        self.presence = Presence(monitor)
        self.window = Window(monitor.window.events, monitor.max_lag, width)
        self.history = History(history_steps(monitor), width)
        self.verdict = new_verdict(monitor, width)
        self.trail = Trail()
        self.trail_tested_at = NEVER
        self.recent: Floats = np.full((monitor.max_lag + 2, width), np.nan)
        """The last closed steps: all that an open episode needs."""
        self.site_events: Ints = np.empty(0, np.int64)
        self.state = State.WARMING
        self.previous: str | None = None
        self.since_us = NEVER
        self.figures = Figures()
        self.is_tested = True

    def advance(
        self, rows: Mapping[int, Rows], start: int, stop: int, episodes: list[Episode]
    ) -> list[Transition]:
        """Close steps start..stop-1, given their readings by slot and the episodes that finish with them."""
        values = self.stream.fold(rows, start, stop)
        silences = self.presence.advance(start, values)
        if self.presence.first == NEVER:
            return []
        known = np.concatenate((self.recent, values))
        first_known = stop - len(known)
        self.recent = known[-len(self.recent) :].copy()
        transitions = []
        for step, what, episode, last in self._moments(start, values, episodes, silences):
            if episode is not None and episode.stop > self.presence.first:
                self.history.extend(start, values[: episode.stop - start])
                self.take(episode, known[episode.step - 1 - first_known : episode.stop - first_known])
            stale = what == _SILENT or (what != _BACK and self.state is State.STALE)
            transitions += self.enter(State.STALE if stale else self.verdict.state, step, last)
        self.history.extend(start, values)
        self._age(stop)
        return transitions

    def skip_to(self, step: int) -> None:
        """Pass over steps that have neither a reading nor an episode."""
        if self.presence.first != NEVER:
            self.presence.last = max(self.presence.last, min(self.stream.held_until, step - 1))

    def notice_silence(self, step: int, is_site_gone: bool) -> list[Transition]:
        """Go stale if the stream would be by `step`, up to which nothing has come."""
        if self.presence.first == NEVER:
            return []
        held = max(self.stream.held_until - self.presence.last, 0)
        if held > FOREVER // 2 and is_site_gone:
            held = 0
        stale_at = self.presence.stale_at + held
        return self.enter(State.STALE, stale_at, self.presence.last) if stale_at <= step else []

    def take(self, episode: Episode, values: Floats) -> None:
        """Add a finished episode, given from the step before its event, and let the verdict see it."""
        self.window.append(episode.step, values)
        self.is_tested = False
        self._age(episode.stop)
        if np.isnan(values[1:, 0]).all():
            return
        self.verdict.observe(episode, self)
        may_test = (episode.stop - self.trail_tested_at) * self.monitor.step >= self.monitor.retest_every
        self.trail.add_point(episode.stop * self.monitor.step, self.verdict.evidence.fraction)
        if self.is_tested or (may_test and self.window.count % _EPISODES_PER_TRAIL_TEST == 0):
            self.trail_tested_at = episode.stop
            self.trail.note_test(self.p_value())

    def enter(self, state: State, step: int, last: int | None) -> list[Transition]:
        """Be in `state` from `step` on. For stale, `last` is the last step that had a value."""
        if state is self.state:
            return []
        before = self.previous = self.state
        self.state, self.since_us = state, step * self.monitor.step
        self.trail.add_change(self.since_us, before, state)
        if state is not State.STALE:
            self._age(step)
            self.retest()
        # Later steps may already have closed, and must not show in what is said about this one.
        last_reading_us = self.since_us if last is None else (last + 1) * self.monitor.step
        return [Transition(before, replace(self.result(), last_reading_us=last_reading_us))]

    @property
    def events(self) -> Ints:
        first, stop = self.site_events.searchsorted((self.history.first, self.history.stop))
        return self.site_events[first:stop]

    def p_value(self) -> float | None:
        self._test()
        return self.figures.p_value

    def retest(self) -> None:
        self.trail.note_test(self.p_value())

    @property
    def shown(self) -> Figures:
        """A stale pair's figures are withdrawn."""
        return Figures() if self.state is State.STALE else self.figures

    def result(self, q_value: float | None = None) -> PairResult:
        step_us, last, evidence = self.monitor.step, self.presence.last, self.verdict.evidence
        return PairResult(
            key=self.key,
            state=self.state,
            since_us=self.since_us,
            previous=None if self.previous is None else State(self.previous),
            events=len(self.window),
            events_needed=self.verdict.events_needed,
            last_reading_us=self.since_us if last == NEVER else (last + 1) * step_us,
            q_value=q_value,
            evidence=evidence.fraction,
            evidence_events=evidence.events,
            evidence_since_us=None if evidence.since_step is None else evidence.since_step * step_us,
            **self.shown._asdict(),
        )

    def _test(self) -> None:
        if self.is_tested:
            return
        result = self.window.test(self.options)
        self.is_tested = True
        self.figures = Figures()
        if not math.isnan(result.pvalue):
            self.figures = Figures(
                result.pvalue, result.peak_lag, result.effect_size, result.direction, result.shows_in
            )

    def _moments(
        self, start: int, values: Floats, episodes: list[Episode], silences: list[list[int]]
    ) -> list[_Moment]:
        presence = self.presence
        moments = [
            _Moment(each.stop, _CUT_EPISODE if each.is_cut else _FULL_EPISODE, each) for each in episodes
        ]
        for last, stale_at, back_at in silences:
            moments += [_Moment(stale_at, _SILENT, last=last), _Moment(back_at + 1, _BACK)]
        if self.state is State.STALE:
            # `notice_silence` may have run ahead of the closed steps, and a pair's states keep their order.
            first = max(start, self.since_us // self.monitor.step)
            moments = [moment for moment in moments if moment.what != _BACK or moment.step > first]
            if presence.last >= first:
                moments.append(_Moment(first + int(np.isnan(values[first - start :, 0]).argmin()) + 1, _BACK))
        if presence.stale_at <= start + len(values):
            moments.append(_Moment(presence.stale_at, _SILENT, last=presence.last))
        return sorted(moments, key=lambda moment: moment[:2])

    def _age(self, now_step: int) -> None:
        max_age = self.monitor.window.max_age
        if max_age is not None and self.window.drop_before(now_step - max_age // self.monitor.step):
            self.is_tested = False
