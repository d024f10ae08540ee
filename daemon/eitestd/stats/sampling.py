"""The samples T_0..T_K (Scharwächter and Müller 2020, Algorithm 1, line 3).

    T_k = {x_t : e_(t-k) = 1, e_(t-k+1) = ... = e_t = 0}

They are held as episodes, one row an event. Column 0 is the step before the event and column k + 1 is
lag k, so T_k is what is not missing in column k + 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from eitestd.stats.arrays import Floats, Ints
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
    return samples_of(cut_episodes(values, as_event_steps(events, len(values)), max_lag))


def cut_episodes(values: Floats, event_steps: Ints, max_lag: int) -> Floats:
    """The episodes of a series: NaN before its start, after its end, and from the next event on."""
    steps = event_steps[:, None] + np.arange(-1, max_lag + 1)
    ends = np.append(event_steps, len(values))[1:]
    episodes = values.take(steps, mode="clip").astype(np.float64, copy=False)
    episodes[(steps < 0) | (steps >= ends[:, None])] = np.nan
    return episodes


def samples_of(episodes: Floats) -> list[Floats]:
    """T_0..T_K of a window."""
    return [column[np.isfinite(column)] for column in episodes.T[1:]]
