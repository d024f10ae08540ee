"""What a test returns."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eitestd.stats.adjust import adjusted
from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.options import WindowOptions


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class EITestResult:
    """The outcome of EITEST. With too few events `pvalue` is NaN and `reason` says so.

    When both signals were tested, `pvalue` covers both and the rest is of the stronger one. The effect is the
    largest that was seen, whether or not `pvalue` makes it believable.
    """

    pvalue: float
    """The adjusted p-value of the hypothesis that all lags share one distribution."""
    n_events: int
    """Events in the series or window."""
    signal: Literal["level", "change"]
    """The signal that the other fields describe."""
    peak_lag: int | None = None
    """The lag at which the impact is clearest."""
    effect_size: float = math.nan
    """How far the peak lag is from the other lags, from 0 (the same values) to 1 (no overlap)."""
    shows_in: Literal["level", "spread"] | None = None
    """Whether the values at the peak lag have moved, or are scattered differently. Numbers only."""
    direction: int = 0
    """1 for higher or wider, -1 for lower or narrower, 0 where there is no such thing."""
    shift: float | None = None
    """The mean at the peak lag less that of the other lags, in the stream's unit. Numbers only."""
    reason: str | None = None
    """Why there is no p-value."""
    sample_sizes: Ints = field(repr=False)
    """The size of each of T_0..T_K."""
    pairwise: Floats = field(repr=False)
    """(K+1, K+1) unadjusted p-values; NaN on the diagonal and where a pair was not tested."""
    statistics: Floats | None = field(repr=False)
    """The statistic behind each of `pairwise`: MMD^2, the KS distance or |t|. None for a test of your own."""
    bandwidth: float | None = field(repr=False)
    """The bandwidth of MMD's kernel, exp(-|x - y|^2 / (2 bandwidth^2))."""
    options: WindowOptions = field(repr=False)
    """How the test was run, with the kind of value that was found."""

    @property
    def pairwise_adjusted(self) -> Floats:
        """`pairwise`, adjusted for the number of pairs. After Simes these are Benjamini-Hochberg q-values."""
        upper = np.triu_indices(len(self.pairwise), 1)
        matrix = np.full_like(self.pairwise, np.nan)
        matrix[upper] = matrix.T[upper] = adjusted(self.pairwise[upper], self.options.adjust)
        return matrix
