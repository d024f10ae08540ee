"""Evidence from ranks, that coupling appeared and that it vanished.

Without coupling, the real episode's place p among its placebos, from 0 (first) to 1, is uniform. Coupling is
one of a few densities, share * t * p^(t - 1) + 1 - share: the stream answers a share of the events, and the
more clearly the smaller t is. Both detectors are CUSUMs of log-likelihood ratios between the two.

Shin, Ramdas and Rinaldo (2023), E-detectors: a nonparametric framework for sequential change detection.
"""

import functools
import math
from typing import ClassVar, NamedTuple

import numpy as np

from eitestd.engine.arrays import Floats
from eitestd.engine.verdicts.base import Evidence

_EXPONENTS, _SHARES = np.array(
    [(0.7, 1), (0.45, 1), (0.25, 1), (0.12, 1), (0.05, 1), (0.05, 0.5), (0.05, 0.15)]
).T
_STRENGTH_KEPT = 0.98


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
    answered = ((rank.place + width) ** _EXPONENTS - rank.place**_EXPONENTS) / width
    ratios: Floats = np.log(_SHARES * answered + 1 - _SHARES)
    return ratios


class Appearing:
    """A CUSUM for each density. Without coupling, the mean of their exponentials takes on average at least
    n events to reach n."""

    SAVED: ClassVar[tuple[str, ...]] = ("sums", "run_events", "run_steps")

    def __init__(self, budget_events: int) -> None:
        self._threshold = math.log(budget_events)
        self.restart()

    def restart(self) -> None:
        self.sums: Floats = np.zeros(len(_SHARES))
        self.run_events = np.zeros(len(_SHARES), np.int64)
        self.run_steps = np.zeros(len(_SHARES), np.int64)

    def add(self, step: int, ranks: list[Rank]) -> Evidence:
        """Count the weakest of an event's ranks, so that one fair set of placebos is enough."""
        is_running = self.sums > 0
        self.run_events = self.run_events * is_running + 1
        self.run_steps = np.where(is_running, self.run_steps, step)
        self.sums = self.sums * is_running + functools.reduce(np.minimum, map(log_ratios, ranks))
        total = _log_sum(self.sums) - math.log(len(self.sums))
        leader = self.sums.argmax()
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

    def add(self, step: int, rank: Rank) -> Evidence:
        if self.sum <= 0:
            self.sum, self.run_events, self.run_step = 0.0, 0, step
        after = self.strength + log_ratios(rank)
        self.sum += _log_sum(self.strength) - _log_sum(after)
        self.strength = after * _STRENGTH_KEPT
        self.run_events += 1
        return _evidence(self.sum / self._threshold, self.run_events, self.run_step)


def _log_sum(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs))


def _evidence(fraction: float, events: int, since_step: int) -> Evidence:
    return Evidence(min(fraction, 1.0), events, since_step) if fraction > 0 else Evidence()
