"""One (monitor, site, stream): its window, its test and its state."""

import math
from typing import NamedTuple

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, NEVER, Floats
from eitestd.engine.trail import Trail
from eitestd.engine.verdicts.base import Verdict, warm_events
from eitestd.engine.verdicts.p_value import PValueRule
from eitestd.engine.window import Window
from eitestd.model.results import PairKey, PairResult, State, Transition
from eitestd.stats.options import WindowOptions

# Catching up tests only the final window, but a trail needs p-values along the way.
_EPISODES_PER_TRAIL_TEST = 8


class Figures(NamedTuple):
    """What is kept of a test: the matrix of pairwise p-values is as large as the window itself."""

    p_value: float | None = None
    peak_lag: int | None = None
    effect_size: float | None = None
    direction: int | None = None
    aspect: str | None = None


_NO_FIGURES = Figures()


class Pair:
    """All that changes only with an episode, a test or a transition. The rest is in its monitor's table."""

    SAVED = ("state", "previous", "since_us", "trail_tested_at", "figures", "is_tested", "trail")

    def __init__(
        self, key: PairKey, number: int, monitor: Monitor, options: WindowOptions, width: int
    ) -> None:
        self.key = key
        self.number = number
        self.monitor = monitor
        self.options = options
        self.window = Window(monitor.window.events, monitor.max_lag, width)
        self.verdict = Verdict(State.WARMING, warm_events(monitor))
        self.p_value_rule = PValueRule(monitor) if monitor.verdict.rule == "p_value" else None
        self.trail = Trail()
        self.trail_tested_at = NEVER
        self.state = State.WARMING
        self.previous: str | None = None
        self.since_us = NEVER
        self.figures = _NO_FIGURES
        self.is_tested = True
        self.tested_at_s = -math.inf

    def take(self, step: int, stop: int, values: Floats) -> None:
        """Add a finished episode, given from the step before its event."""
        self.window.append(step, values)
        self.is_tested = False
        self.age(stop)

    def judge(self, stop: int, verdict: Verdict | None) -> None:
        """Go on from the episode just taken, which has a value. The sequential rule has seen it already."""
        if verdict is None:
            assert self.p_value_rule is not None
            self.p_value_rule.observe(stop, self.window.with_data, self.p_value)
            verdict = self.p_value_rule.verdict
        self.verdict = verdict
        may_test = (stop - self.trail_tested_at) * self.monitor.step >= self.monitor.retest_every
        self.trail.add_point(stop * self.monitor.step, verdict.evidence)
        if self.is_tested or (may_test and self.window.count % _EPISODES_PER_TRAIL_TEST == 0):
            self.trail_tested_at = stop
            self.retest()

    def enter(self, state: State, step: int, last: int | None = None) -> list[Transition]:
        """Be in `state` from `step` on. For stale, `last` is the last step that had a value."""
        if state is self.state:
            return []
        before = self.previous = self.state
        self.state, self.since_us = state, step * self.monitor.step
        self.trail.add_change(self.since_us, before, state)
        if state is not State.STALE:
            self.retest()
        # Later steps may already have closed, and must not show in what is said about this one.
        return [Transition(before, self.result(step - 1 if last is None else last))]

    def age(self, now_step: int) -> None:
        max_age = self.monitor.window.max_age
        if max_age is not None and self.window.drop_before(now_step - max_age // self.monitor.step):
            self.is_tested = False

    @property
    def expires_at(self) -> int:
        """The step after which `age` has something to drop."""
        max_age = self.monitor.window.max_age
        if max_age is None or not len(self.window):
            return FOREVER
        return int(self.window.steps[0]) + max_age // self.monitor.step

    def p_value(self) -> float | None:
        if not self.is_tested:
            result = self.window.test(self.options)
            self.is_tested, self.figures = True, _NO_FIGURES
            if not math.isnan(result.pvalue):
                self.figures = Figures(
                    result.pvalue, result.peak_lag, result.effect_size, result.direction, result.shows_in
                )
        return self.figures.p_value

    def retest(self) -> None:
        self.trail.note_test(self.p_value())

    def result(self, last: int) -> PairResult:
        """`last` is the last step that had a value. A stale pair's figures are withdrawn."""
        step_us, verdict = self.monitor.step, self.verdict
        return PairResult(
            self.key,
            self.state,
            self.since_us,
            None if self.previous is None else State(self.previous),
            len(self.window),
            verdict.events_needed,
            self.since_us if last == NEVER else (last + 1) * step_us,
            *(_NO_FIGURES if self.state is State.STALE else self.figures),
            evidence=verdict.evidence,
            evidence_events=verdict.events,
            evidence_since_us=None if verdict.since_step == NEVER else verdict.since_step * step_us,
        )
