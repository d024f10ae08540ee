"""The one sort of a window, which every test of numbers starts from."""

import math

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel

_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS
_SIGN = -(1 << 63)


@kernel
def pool(episodes: Floats) -> tuple[Floats, Ints, Ints]:
    """All values of T_0..T_K in ascending order, the lag of each, and the size of each T_k.

    >>> values, lags, sizes = pool(np.array([[0.0, 3.0, 1.0], [0.0, 2.0, np.nan]]))
    >>> values.tolist(), lags.tolist(), sizes.tolist()
    ([1.0, 2.0, 3.0], [1, 0, 0], [2, 1])
    """
    n_lags = episodes.shape[1] - 1
    values = np.empty(episodes.size, np.float64)
    lags = np.empty(episodes.size, np.int64)
    sizes = np.zeros(n_lags, np.int64)
    count = 0
    for episode in range(len(episodes)):
        for lag in range(n_lags):
            value = episodes[episode, lag + 1]
            if math.isfinite(value):
                values[count] = value
                lags[count] = lag
                sizes[lag] += 1
                count += 1
    values, lags = sort_together(values[:count], lags[:count])
    return values, lags, sizes


@kernel
def sort_together(values: Floats, labels: Ints) -> tuple[Floats, Ints]:
    """Sort values with their labels, using both arrays as scratch space.

    A radix sort: linear in the window, and a fraction of the time that Numba's takes to run or to compile.
    """
    keys = values.view(np.int64)
    spare_keys = np.empty(len(keys), np.int64)
    spare_labels = np.empty(len(keys), np.int64)
    varying = 0
    for i in range(len(keys)):
        # Sign and magnitude to offset binary, which keeps the trailing zero bits of whole numbers.
        keys[i] = (-(keys[i] ^ _SIGN) if keys[i] < 0 else keys[i]) ^ _SIGN
        varying |= keys[i] ^ keys[0]
    for shift in range(0, 64, _DIGIT_BITS):
        if (varying >> shift) & (_DIGITS - 1) == 0:
            continue
        starts = np.zeros(_DIGITS, np.int64)
        for i in range(len(keys)):
            starts[(keys[i] >> shift) & (_DIGITS - 1)] += 1
        total = 0
        for digit in range(_DIGITS):
            starts[digit], total = total, total + starts[digit]
        for i in range(len(keys)):
            digit = (keys[i] >> shift) & (_DIGITS - 1)
            place = np.uint64(starts[digit])
            starts[digit] += 1
            spare_keys[place] = keys[i]
            spare_labels[place] = labels[i]
        keys, spare_keys = spare_keys, keys
        labels, spare_labels = spare_labels, labels
    for i in range(len(keys)):
        keys[i] = keys[i] ^ _SIGN if keys[i] < 0 else -keys[i]
    return keys.view(np.float64), labels
