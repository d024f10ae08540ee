"""Evidence from ranks, that coupling appeared and that it vanished.

Without coupling, the real episode's place p among its placebos, from 0 (first) to 1, is uniform. Coupling is
one of a few densities: the stream answers a share of the events, and a normal score then shifts by so many
standard deviations. `Appearing` and `Vanishing` are CUSUMs of log-likelihood ratios between the two.
"""

import functools
import math
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from eitestd.engine.arrays import Floats
from eitestd.engine.verdicts.base import Evidence

# A faint coupling must last to be reported, as such associations come and go in any home. The faintest
# density all but only keeps a coupling, so that one on the edge of being found does not flap.
_SHIFTS, _SHARES, _WEIGHTS = np.array(
    [
        (0.2, 1.0, 1e-12),
        (0.45, 1.0, 0.001),
        (0.8, 0.96, 0.05),
        (1.4, 0.96, 1),
        (2.2, 0.96, 1),
        (3.2, 0.96, 1),
        (2.6, 0.75, 1),
        (2.6, 0.45, 0.3),
        (2.6, 0.2, 0.01),
    ]
).T
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())
_KEPT = 0.985
_RUSH_NEIGHBOURS = 4


class Rank(NamedTuple):
    ahead: float
    """Placebos that scored higher than the real episode. A tie counts half."""
    placebos: int

    @classmethod
    def among(cls, real: float, placebos: Floats) -> "Rank":
        rounding = 1e-9 * abs(real)
        ahead = np.count_nonzero(placebos > real + rounding) + np.count_nonzero(placebos >= real - rounding)
        return cls(int(ahead) / 2, len(placebos))

    @property
    def place(self) -> float:
        return self.ahead / (self.placebos + 1)


@functools.cache
def log_ratios(rank: Rank) -> Floats:
    """For each density: how much likelier the rank is under it than without coupling."""
    width = 1 / (rank.placebos + 1)
    first, last = ndtri([rank.place, min(rank.place + width, 1)])
    answered = (ndtr(last + _SHIFTS) - ndtr(first + _SHIFTS)) / width
    ratios: Floats = np.log(_SHARES * answered + 1 - _SHARES)
    return ratios


class Appearing:
    """A CUSUM for each density. Without coupling, the weighted mean of their exponentials takes on average
    at least n events to reach n."""

    SAVED: ClassVar[tuple[str, ...]] = ("sums", "run_events", "run_steps")

    def __init__(self, budget_events: int) -> None:
        self._threshold = math.log(budget_events)
        self.restart()

    def restart(self) -> None:
        self.sums: Floats = np.zeros((2, len(_SHARES)))
        self.run_events = np.zeros(len(_SHARES), np.int64)
        self.run_steps = np.zeros(len(_SHARES), np.int64)

    @property
    def strength(self) -> Floats:
        """The weaker of the two sums, so that one fair set of placebos is enough."""
        weaker: Floats = self.sums.min(axis=0)
        return weaker

    def add(self, step: int, nearby: Rank, seasonal: Rank, weight: float = 1.0) -> Evidence:
        # Both sums start again together, or an unfair set would bank evidence for the other's lucky day.
        is_running = self.strength > 0
        self.run_events = self.run_events * is_running + 1
        self.run_steps = np.where(is_running, self.run_steps, step)
        self.sums = self.sums * is_running + weight * np.array((log_ratios(nearby), log_ratios(seasonal)))
        weighted = self.strength + _LOG_WEIGHTS
        total, leader = _log_sum(weighted), weighted.argmax()
        return _evidence(total / self._threshold, int(self.run_events[leader]), int(self.run_steps[leader]))


class Vanishing:
    """One CUSUM, of uniform ranks against what the pair's own ranks so far predict. A faint or fitful
    coupling predicts poor ranks too, and so is not lost through them."""

    SAVED: ClassVar[tuple[str, ...]] = ("strength", "sum", "run_events", "run_step")

    def __init__(self, budget_events: int) -> None:
        self._threshold = math.log(budget_events)
        self.restart(np.zeros(len(_SHARES)))

    def restart(self, strength: Floats) -> None:
        self.strength = strength
        """The log-likelihood of each density, in which old ranks fade: a coupling waxes and wanes."""
        self.sum = 0.0
        self.run_events = self.run_step = 0

    def add(self, step: int, rank: Rank, weight: float = 1.0) -> Evidence:
        """A rank of no weight is no evidence, but still changes what is predicted."""
        if self.sum <= 0:
            self.sum, self.run_events, self.run_step = 0.0, 0, step
        after = self.strength + log_ratios(rank)
        self.sum += weight * (_log_sum(self.strength) - _log_sum(after))
        self.strength = after * _KEPT
        self.run_events += 1
        return _evidence(self.sum / self._threshold, self.run_events, self.run_step)


class Sticking:
    """How unlikely a run of events at which the stream is stuck is, given how many episodes were flat.

    Ties are middling ranks, by which a faint coupling would take hundreds of events to be lost.
    """

    SAVED: ClassVar[tuple[str, ...]] = ("events", "flat_events", "sum", "run_events", "run_step")

    def __init__(self, budget_events: int) -> None:
        # Such runs cluster by season and holiday, so they get only a tenth of the budget.
        self._threshold = math.log(10 * budget_events)
        self.events = self.flat_events = self.sum = 0.0
        self.run_events = self.run_step = 0

    def add(self, step: int, is_flat: bool, is_stuck: bool) -> Evidence:
        if is_stuck:
            self.run_step = self.run_step if self.run_events else step
            self.run_events += 1
            self.sum -= math.log((self.flat_events + 1) / (self.events + 2))
        else:
            self.sum, self.run_events = 0.0, 0
        self.events = self.events * _KEPT + 1
        self.flat_events = self.flat_events * _KEPT + is_flat
        return _evidence(self.sum / self._threshold, self.run_events, self.run_step)


class Crowding:
    """Notices a rush of events. Their impacts pile up in real and placebo episodes alike, and ranks fall."""

    SAVED: ClassVar[tuple[str, ...]] = ("events", "neighbours")

    def __init__(self) -> None:
        self.events = self.neighbours = 0.0

    def add(self, neighbours: int) -> bool:
        """Whether so many events just before this one are far more than usual."""
        is_rush = neighbours * self.events > 2 * self.neighbours + _RUSH_NEIGHBOURS * self.events
        self.events = self.events * _KEPT + 1
        self.neighbours = self.neighbours * _KEPT + neighbours
        return is_rush


def _log_sum(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs))


def _evidence(fraction: float, events: int, since_step: int) -> Evidence:
    return Evidence(min(fraction, 1.0), events, since_step) if fraction > 0 else Evidence()
