"""The samples T_0..T_K (Scharwächter and Müller 2020, Algorithm 1, line 3).

    T_k = {x_t : e_(t-k) = 1, e_(t-k+1) = ... = e_t = 0}

They are held as episodes, one row an event. Column 0 is the step before the event and column k + 1 is
lag k, so T_k is what is not missing in column k + 1.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel
from eitestd.stats.options import Kind

MIN_SAMPLE_SIZE = 2
"""A lag with fewer values is left out."""
_LAST_BITS = 2.0**-50
_DROPPED = 1 << 29  # the bits of a double that a float32 lacks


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
    """T_0..T_K of a window.

    >>> episodes = cut_episodes(np.arange(10.0, 16), event_steps=np.array([0, 3]), max_lag=3)
    >>> [sample.tolist() for sample in samples_of(episodes)]
    [[10.0, 13.0], [11.0, 14.0], [12.0, 15.0], []]
    """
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


def changes_of(episodes: Floats, kind: Kind) -> Floats:
    """Episodes of changes. Lag 0 changes from the step before the event, whose own change is unknown.

    On a slow stream neighbouring lags are nearly the same sample, and the spread between episodes drowns an
    impact. Changes take that spread away. A category's change is the switch that it made, or 0 for none.

    >>> changes_of(np.array([[5.0, 7.0, 7.0, 4.0]]), "number").tolist()
    [[nan, 2.0, 0.0, -3.0]]
    >>> changes_of(np.array([[5.0, 7.0, 7.0, 5.0, 7.0]]), "category").tolist()
    [[nan, 1.0, 0.0, 2.0, 1.0]]
    """
    width = 1 if episodes.ndim == 2 else episodes.shape[2]
    rows = episodes.reshape(len(episodes), episodes.shape[1] * width)
    changes = _differences(rows, width).reshape(episodes.shape)
    if kind == "category":
        distinct, codes = np.unique(episodes, return_inverse=True)
        switched = np.isfinite(changes[:, 1:]) & (changes[:, 1:] != 0)
        changes[:, 1:][switched] = (codes[:, :-1] * len(distinct) + codes[:, 1:])[switched]
    return changes


@kernel
def _differences(rows: Floats, width: int) -> Floats:
    """Rounded to seven digits, and 0 where the values differ only in their last bits.

    0.3 - 0.2 and 0.2 - 0.1 differ by rounding alone. A test knows no scale, and would find that pattern.
    """
    changes = np.empty(rows.shape, np.float64)
    bits = changes.view(np.int64)
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            change = rows[row, i] - rows[row, i - width] if i >= width else np.nan
            changes[row, i] = 0.0 if abs(change) < _LAST_BITS * abs(rows[row, i]) else change
            if math.isfinite(change):
                bits[row, i] = (bits[row, i] + _DROPPED // 2) & -_DROPPED
    return changes
