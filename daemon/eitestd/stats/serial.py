"""What dependence between the lags of one episode does to a two-sample test.

The tests take T_i and T_j to be independent, but both come from the same episodes. With correlation rho at
distance h = |i - j|, the variance of the difference of their means is

    (1 - rho_h) x what the test assumes.

Positive correlation, as on a slow stream, makes a test cautious and is left alone. Negative correlation makes
it reject too often, and is common: the changes of white noise have rho_1 = -1/2, and a thermostat cycles.
"""

import math

import numpy as np

from eitestd.stats.arrays import Floats
from eitestd.stats.compiled import summing_kernel


@summing_kernel
def inflation_of(scores: Floats, centre: float, limit: float) -> Floats:
    """max(1, 1 - rho_h) for h = 0..K, from episodes of one score a step.

    Scores are clipped to `centre` +- `limit`, as no test here lets an outlier count for more. Each lag's mean
    is taken out, so that an impact is not mistaken for correlation.

    >>> noise = np.random.default_rng(0).normal(size=(5000, 5))
    >>> inflation_of(np.diff(noise), 0.0, 3.0).round(1).tolist()
    [1.0, 1.5, 1.0]
    """
    n_episodes, n_lags = scores.shape[0], scores.shape[1] - 1
    centred = np.empty((n_lags, n_episodes), np.float32)
    energy = np.zeros(n_lags + 1, np.float64)
    for lag in range(n_lags):
        total, count = 0.0, 0
        for episode in range(n_episodes):
            score = scores[episode, lag + 1]
            present = math.isfinite(score)
            clipped = min(max((score - centre) / limit, -1.0), 1.0) if present else 0.0
            centred[lag, episode] = clipped if present else np.nan
            total += clipped
            count += present
        squares = 0.0
        for episode in range(n_episodes):
            deviation = centred[lag, episode] - total / count
            deviation = 0.0 if math.isnan(deviation) else deviation
            centred[lag, episode] = deviation
            squares += deviation * deviation
        energy[lag + 1] = energy[lag] + squares

    flat = centred.reshape(centred.size)
    inflation = np.empty(n_lags, np.float64)
    for h in range(n_lags):
        later = flat[h * n_episodes :]
        products = np.float32(0)
        for i in range(len(later)):
            products += flat[i] * later[i]
        both_ends = energy[n_lags - h] + energy[n_lags] - energy[h]
        inflation[h] = 1 - 2 * products / both_ends if products < 0 else 1.0
    return inflation
