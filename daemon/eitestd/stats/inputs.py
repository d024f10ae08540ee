"""What a caller passes, checked and turned into arrays."""

import numpy as np
from numpy.typing import ArrayLike

from eitestd.stats.arrays import Floats, Ints


def as_numbers(series: ArrayLike) -> Floats:
    """A series of numbers, with NaN for None."""
    try:
        values = np.asarray(series, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"series must hold numbers, with NaN for a missing value ({error})") from None
    if values.ndim != 1:
        raise ValueError(f"series must have one dimension, but its shape is {values.shape}")
    return values


def as_event_steps(events: ArrayLike, length: int) -> Ints:
    """The steps at which a 0/1 series of the given length is 1."""
    flags = np.asarray(events)
    if flags.ndim != 1:
        raise ValueError(f"events must have one dimension, but its shape is {flags.shape}")
    if len(flags) != length:
        raise ValueError(
            f"series and events must have the same length, but have {length} and {len(flags)}; "
            "give events as one 0 or 1 for each step"
        )
    steps = np.flatnonzero(flags != 0)
    wrong = steps[flags[steps] != 1]
    if len(wrong):
        raise ValueError(
            f"events must be binary (0 or 1), but events[{wrong[0]}] is {flags.item(wrong[0])!r}"
        )
    return steps.astype(np.int64, copy=False)
