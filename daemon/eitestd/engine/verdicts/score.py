"""How much an episode looks like the real ones so far.

The score is a weighted sum of features. It learns from an episode only after scoring it, so it needs no model
of the stream to be fair: a poor score costs time, never a false alarm. What it has learnt is `sums`: for each
memory, the fading sum of each feature over the real episodes.
"""

import math

from eitestd.engine.arrays import Floats
from eitestd.engine.verdicts.channels import Singles
from eitestd.stats.compiled import kernel

# In events. The short memory finds a new impact soon, the long one a faint impact at all.
MEMORIES = (16.0, 256.0)
_EFFECT_VARIANCES = (1.0, 1 / 16)
_SHARPNESS = 5.0


@kernel
def fill_weights(sums: Singles, events: int, prior_log_odds: Floats, weights: Floats) -> None:
    """Without coupling, a feature's standard score in the real episode has mean 0 and variance 1. With a
    normal prior on that mean, its weight is its posterior mean times the odds that it carries the impact."""
    posteriors = _posterior(0, events), _posterior(1, events)
    # Left alone, the best feature would soon take all the weight from others that are nearly as good.
    best = _SHARPNESS
    for feature in range(len(weights)):
        for memory in range(len(MEMORIES)):
            total, (gain, penalty) = sums[memory, feature], posteriors[memory]
            best = max(best, 0.5 * (total * (total * gain) - penalty) + prior_log_odds[feature])
    for feature in range(len(weights)):
        weights[feature] = 0.0
        for memory in range(len(MEMORIES)):
            total, (gain, penalty) = sums[memory, feature], posteriors[memory]
            log_odds = 0.5 * (total * (total * gain) - penalty) + prior_log_odds[feature]
            weights[feature] += total * gain * math.exp(log_odds * (_SHARPNESS / best))


@kernel
def _posterior(memory: int, events: int) -> tuple[float, float]:
    """What turns a sum into the posterior mean, and the log of the shrinkage in that."""
    kept = 1 - 1 / MEMORIES[memory]
    variance = (1 - math.pow(kept, 2.0 * events)) / (1 - kept * kept)
    shrinkage = 1 + variance * _EFFECT_VARIANCES[memory]
    return _EFFECT_VARIANCES[memory] / shrinkage, math.log(shrinkage)


@kernel
def learn(sums: Singles, real: Floats) -> None:
    for memory in range(len(MEMORIES)):
        for feature in range(len(real)):
            sums[memory, feature] = sums[memory, feature] * (1 - 1 / MEMORIES[memory]) + real[feature]
