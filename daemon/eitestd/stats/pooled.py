"""The one sort of a window, which every test of numbers starts from."""

import math

import numpy as np

from eitestd.stats.arrays import Floats, Ints, Labels
from eitestd.stats.compiled import kernel

_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS
_SIGN = -(1 << 63)


@kernel
def pool(episodes: Floats) -> tuple[Floats, Labels, Ints]:
    """All values of T_0..T_K in ascending order, the lag of each, and the size of each T_k.

    >>> values, lags, sizes = pool(np.array([[0.0, 3.0, 1.0], [0.0, 2.0, np.nan]]))
    >>> values.tolist(), lags.tolist(), sizes.tolist()
    ([1.0, 2.0, 3.0], [1, 0, 0], [2, 1])
    """
    n_lags = episodes.shape[1] - 1
    values, lags = room_to_sort(episodes.size)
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
    values, lags = sort_together(values, lags, count)
    return values, lags, sizes


@kernel
def room_to_sort(capacity: int) -> tuple[Floats, Labels]:
    """Empty arrays for `sort_together`, of twice the capacity.

    They are one block, which malloc keeps for the next call. Several it would hand back to the system, and
    faulting their pages in again takes as long as the sort.
    """
    block = np.empty(3 * capacity, np.float64)
    return block[: 2 * capacity], block[2 * capacity :].view(np.uint32)


@kernel
def sort_together(values: Floats, labels: Labels, count: int) -> tuple[Floats, Labels]:
    """Sort the first `count` values with their labels, in arrays from `room_to_sort`.

    A radix sort, so linear in the window. The leading three digits nearly always leave so little to do that
    insertion finishes the job; where they do not, all six are used.
    """
    bits = values.view(np.int64)
    keys, spare_keys = bits[:count], bits[count : 2 * count]
    labels, spare_labels = labels[:count], labels[count : 2 * count]
    for i in range(len(keys)):
        # Sign and magnitude to two's complement: integers in the order of the doubles, with -0 equal to 0.
        keys[i] = -(keys[i] ^ _SIGN) if keys[i] < 0 else keys[i]
    for lowest_bit in (64 - 3 * _DIGIT_BITS, 0):
        for shift in range(lowest_bit, 64, _DIGIT_BITS):
            starts = np.zeros(_DIGITS, np.uint32)
            for i in range(len(keys)):
                starts[((keys[i] ^ _SIGN) >> shift) & (_DIGITS - 1)] += 1
            total = 0
            for digit in range(_DIGITS):
                starts[digit], total = total, total + starts[digit]
            for i in range(len(keys)):
                digit = ((keys[i] ^ _SIGN) >> shift) & (_DIGITS - 1)
                place = starts[digit]
                starts[digit] = place + 1
                spare_keys[place] = keys[i]
                spare_labels[place] = labels[i]
            keys, spare_keys = spare_keys, keys
            labels, spare_labels = spare_labels, labels
        moves_left = 2 * len(keys)
        for i in range(1, len(keys)):
            while i > 0 and keys[i] < keys[i - 1] and moves_left >= 0:
                keys[i], keys[i - 1] = keys[i - 1], keys[i]
                labels[i], labels[i - 1] = labels[i - 1], labels[i]
                i -= 1
                moves_left -= 1
        if moves_left >= 0:
            break
    for i in range(len(keys)):
        keys[i] = -keys[i] ^ _SIGN if keys[i] < 0 else keys[i]
    return keys.view(np.float64), labels


@kernel
def median_of(values: Floats) -> float:
    """The middle one of sorted values; 0 of none."""
    return values[len(values) // 2] if len(values) else 0.0


@kernel
def commonest(values: Floats) -> float:
    """The most frequent of sorted values."""
    best, longest, run = np.nan, 0, 0
    for i in range(len(values)):
        run = run + 1 if i > 0 and values[i] == values[i - 1] else 1
        if run > longest:
            best, longest = values[i], run
    return best
