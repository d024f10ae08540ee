"""The samples T_0..T_K (Scharwächter and Müller 2020, Algorithm 1, line 3).

    T_k = {x_t : e_(t-k) = 1, e_(t-k+1) = ... = e_t = 0}

They are held as episodes, one row an event. Column 0 is the step before the event and column k + 1 is
lag k, so T_k is what is not missing in column k + 1.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel
from eitestd.stats.inputs import as_event_steps, as_numbers

MIN_SAMPLE_SIZE = 2
"""A lag with fewer values is left out."""


def lag_samples(series: ArrayLike, events: ArrayLike, max_lag: int) -> list[Floats]:
    """T_0..T_K of a numeric series.

    >>> samples = lag_samples([10, 11, 12, 13, 14, 15], events=[1, 0, 0, 1, 0, 0], max_lag=3)
    >>> [sample.tolist() for sample in samples]
    [[10.0, 13.0], [11.0, 14.0], [12.0, 15.0], []]
    """
    values = as_numbers(series)
    if values is None:
        raise ValueError("series must hold numbers, with NaN for a missing value")
    return samples_of(cut_episodes(values, as_event_steps(events, len(values)), max_lag))


def cut_episodes(values: Floats, event_steps: Ints, max_lag: int, overlap: bool = False) -> Floats:
    """The episodes of a series: NaN before its start, after its end, and from the next event on.

    With `overlap` the next event cuts nothing, so T_k = {x_t : e_(t-k) = 1}.
    """
    steps = event_steps[:, None] + np.arange(-1, max_lag + 1)
    ends = len(values) if overlap else np.append(event_steps, len(values))[1:, None]
    episodes = values.take(steps, axis=0, mode="clip")
    episodes[(steps < 0) | (steps >= ends)] = np.nan
    return episodes


def samples_of(episodes: Floats) -> list[Floats]:
    """T_0..T_K of a window."""
    present = presence(episodes)
    return [episodes[present[:, column], column] for column in range(1, episodes.shape[1])]


def presence(episodes: Floats) -> NDArray[np.bool_]:
    """(n, K+2): where there is a value. A vector counts only with all its components."""
    finite = np.isfinite(episodes)
    return finite if episodes.ndim == 2 else np.asarray(finite.all(axis=2))


def restricted(episodes: Floats, event_steps: Ints, min_lag: int, min_distance: int) -> Floats:
    """Without the lags under `min_lag`, and with the values of each T_k at least `min_distance` steps apart.

    >>> restricted(np.ones((3, 3)), np.array([0, 4, 9]), min_lag=1, min_distance=5)[:, 1:].tolist()
    [[nan, 1.0], [nan, nan], [nan, 1.0]]
    """
    if min_lag == 0 and min_distance <= 1:
        return episodes
    kept = presence(episodes)
    kept[:, 1 : min_lag + 1] = False
    if min_distance > 1:
        _thin(kept, np.array(event_steps, dtype=np.int64), min_distance)
    episodes = episodes.copy()
    episodes[~kept] = np.nan
    return episodes


@kernel
def _thin(kept: NDArray[np.bool_], event_steps: Ints, min_distance: int) -> None:
    for column in range(kept.shape[1]):
        last = -1
        for episode in range(len(kept)):
            if last >= 0 and event_steps[episode] - event_steps[last] < min_distance:
                kept[episode, column] = False
            elif kept[episode, column]:
                last = episode
