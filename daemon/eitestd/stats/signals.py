"""The `change` signal: x_t - x_(t-1) in place of x_t.

On a slow stream neighbouring lags are nearly the same sample, and the spread between episodes drowns an
impact. Changes take that spread away.
"""

import math

import numpy as np

from eitestd.stats.arrays import Floats
from eitestd.stats.compiled import kernel
from eitestd.stats.options import Kind

_LAST_BITS = 2.0**-50
_DROPPED = 1 << 29  # the bits of a double that a float32 lacks


def changes_of(episodes: Floats, kind: Kind) -> Floats:
    """Episodes of changes. Lag 0 changes from the step before the event, whose own change is unknown.

    A category's change is the switch that it made, from which code to which, or 0 for none.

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
