"""The state follows the evidence that builds up as real episodes outscore their placebos, or fail to."""

import functools
from typing import ClassVar

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER, Ints
from eitestd.engine.episodes import Episode
from eitestd.engine.verdicts.base import Evidence, Subject, warm_events
from eitestd.engine.verdicts.comparison import Comparer, Outcome
from eitestd.engine.verdicts.detectors import Appearing, Crowding, Sticking, Vanishing
from eitestd.engine.verdicts.placebos import Placebos, has_event
from eitestd.engine.verdicts.score import Score
from eitestd.model.results import State

_RANKS_DISAGREE = 0.25

placebos_of = functools.lru_cache(maxsize=256)(Placebos)


class SequentialRule:
    """Judges each event once, in order, as soon as its placebo episodes are in the history."""

    SAVED: ClassVar[tuple[str, ...]] = (
        "state",
        "events",
        "judged_step",
        "last_evidence",
        "score",
        "appearing",
        "vanishing",
        "sticking",
        "crowding",
    )

    def __init__(self, monitor: Monitor, width: int) -> None:
        self._monitor = monitor
        self._length = monitor.max_lag + 1
        self._placebos = placebos_of(monitor)
        self._comparer = Comparer(monitor, width)
        self.state = State.WARMING
        self.events = 0
        self.judged_step = NEVER
        self.last_evidence = Evidence()
        self.score = Score(self._comparer.contrasts.log_odds)
        self.appearing = Appearing(monitor.verdict.events_per_false_alarm)
        self.vanishing = Vanishing(monitor.verdict.events_per_false_alarm)
        self.sticking = Sticking(monitor.verdict.events_per_false_alarm)
        self.crowding = Crowding()

    @property
    def events_needed(self) -> int:
        return max(warm_events(self._monitor) - self.events, 1) if self.state is State.WARMING else 0

    @property
    def evidence(self) -> Evidence:
        return Evidence(*self.last_evidence)

    def placebo_steps(self, step: int, subject: Subject) -> Ints:
        events = subject.events
        starts = np.concatenate((self._placebos.around(step), self._placebos.seasonal(step, events)))
        kept: Ints = starts[~has_event(starts, events) & (starts + self._length <= subject.history.stop)]
        return kept

    def observe(self, episode: Episode, subject: Subject) -> None:
        self.events += 1
        before, events = self.state, subject.events
        while self.state is before and (step := self._next_event(events)) is not None:
            nearby = self._nearby(step, subject.history.first)
            if max(step, nearby[-1]) + self._length > subject.history.stop:
                break
            nearby = nearby[~has_event(nearby, events)]
            is_rush = self.crowding.add(self._placebos.neighbours(step, events))
            if self.state is State.COUPLED:
                self._weigh_vanishing(step, nearby, subject, is_rush)
            else:
                self._weigh_appearing(step, nearby, subject)
            self.judged_step = step
        if self.state is State.WARMING and self.events >= warm_events(self._monitor):
            self.state = State.UNCOUPLED

    def _next_event(self, events: Ints) -> int | None:
        """Of events whose episodes mostly overlap, the first stands for all."""
        index = events.searchsorted(self.judged_step + self._length // 3, side="right")
        return int(events[index]) if index < len(events) else None

    def _nearby(self, step: int, first_step: int) -> Ints:
        # Placebos after an event put its verdict off to a later event. A loss cannot wait for that.
        if self.state is State.COUPLED:
            return self._placebos.before(step)
        # Nor can events so rare that the history would have moved on. Their placebos are set wide apart, as
        # the last of a close row is often the highest on a smooth stream.
        if step - self.judged_step > self._placebos.history_steps // 3:
            return self._placebos.before(step, step - first_step)
        return self._placebos.around(step)

    def _weigh_appearing(self, step: int, nearby: Ints, subject: Subject) -> None:
        events = subject.events
        seasonal = self._placebos.seasonal(step, events)
        are_frequent = self._placebos.are_frequent(step, events, subject.history.first)
        if are_frequent:
            seasonal = self._placebos.beside_events(step, seasonal, events)
        if (outcome := self._compare(step, nearby, seasonal, subject)) is None:
            return
        # Frequent events would spend days on the little that a few seasons can show, so there the seasons
        # only get to object.
        needs_season = self._placebos.has_season and (not are_frequent or outcome.seasonal.ahead > 0)
        second = outcome.seasonal if needs_season else outcome.nearby
        self.last_evidence = self.appearing.add(step, outcome.nearby, second, self._novelty(step, outcome))
        self.sticking.add(step, outcome.is_flat, outcome.is_stuck)
        if self.last_evidence.fraction >= 1:
            self.vanishing.restart(self.appearing.strength)
            self._change_to(State.COUPLED)

    def _weigh_vanishing(self, step: int, nearby: Ints, subject: Subject, is_rush: bool) -> None:
        # Events that move to a timer are in their seasonal placebos too, and are still coupled.
        seasonal = self._placebos.seasonal(step, subject.events)
        seasonal = seasonal[~has_event(seasonal, subject.events, self._length)]
        if (outcome := self._compare(step, nearby, seasonal, subject)) is None:
            return
        # A swapped stream may have a rhythm that lifts the real episode over those just before it.
        is_rhythm = outcome.seasonal.place > outcome.nearby.place + _RANKS_DISAGREE
        rank = outcome.seasonal if is_rhythm else outcome.nearby
        stuck = self.sticking.add(step, outcome.is_flat, outcome.is_stuck)
        weight = 0.0 if is_rush else self._novelty(step, outcome)
        self.last_evidence = max(self.vanishing.add(step, rank, weight), stuck)
        if self.last_evidence.fraction >= 1:
            self.appearing.restart()
            self.score.forget()
            self._change_to(State.LOST)

    def _novelty(self, step: int, outcome: Outcome) -> float:
        """The share of the scored steps that did not count for the event before."""
        return min((step - self.judged_step) / max(outcome.span_steps, 1), 1.0)

    def _change_to(self, state: State) -> None:
        self.state = state
        self.last_evidence = self.last_evidence._replace(fraction=0.0)

    def _compare(self, step: int, nearby: Ints, seasonal: Ints, subject: Subject) -> Outcome | None:
        """Rank the real episode, and only then learn from it."""
        outcome = self._comparer.compare(subject.history, step, nearby, seasonal, self.score.weights())
        # A gap looks like no answer, and no data is not lost coupling.
        if outcome is None or (outcome.has_gap and self.state is State.COUPLED):
            return None
        self.score.learn(outcome.features)
        return outcome
