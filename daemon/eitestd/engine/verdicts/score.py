"""How much an episode looks like the real ones so far."""

from typing import ClassVar

import numpy as np

from eitestd.engine.arrays import Floats

# In events. The short memory finds a new impact soon, the long one a faint impact at all.
_MEMORIES = np.array([[16.0], [256.0]])
_EFFECT_VARIANCES = np.array([[1.0], [1 / 16]])
_KEPT = 1 - 1 / _MEMORIES
_SHARPNESS = 5.0


class Score:
    """A weighted sum of features. It learns from an episode only after scoring it, so it needs no model of
    the stream to be fair: a poor score costs time, never a false alarm.

    Without coupling, a feature's standard score in the real episode has mean 0 and variance 1. With a normal
    prior on that mean, a feature's weight is its posterior mean times the odds that it carries the impact.
    """

    SAVED: ClassVar[tuple[str, ...]] = ("sums", "events")

    def __init__(self, log_odds: Floats) -> None:
        self._log_odds = log_odds
        self.sums = np.zeros((len(_MEMORIES), len(log_odds)), np.float32)
        self.events = 0

    def weights(self) -> Floats:
        variances = (1 - _KEPT ** (2 * self.events)) / (1 - _KEPT**2)
        shrinkage = 1 + variances * _EFFECT_VARIANCES
        means = self.sums * (_EFFECT_VARIANCES / shrinkage)
        log_odds = 0.5 * (self.sums * means - np.log(shrinkage)) + self._log_odds
        # Left alone, the best feature would soon take all the weight from others that are nearly as good.
        log_odds /= max(log_odds.max() / _SHARPNESS, 1)
        weights: Floats = (means * np.exp(log_odds)).sum(axis=0)
        return weights

    def learn(self, real: Floats) -> None:
        self.sums = (self.sums * _KEPT + real).astype(np.float32)
        self.events += 1

    def forget(self) -> None:
        self.sums, self.events = np.zeros_like(self.sums), 0
