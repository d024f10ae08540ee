"""What a test returns."""

import math
from dataclasses import dataclass, field

from eitestd.stats.arrays import Floats, Ints


@dataclass(frozen=True, slots=True, eq=False)
class EITestResult:
    """The outcome of EITEST. With too few events `pvalue` is NaN and `reason` says so."""

    pvalue: float
    """The adjusted p-value of the hypothesis that all lags share one distribution."""
    n_events: int
    """Events that were used."""
    sample_sizes: Ints = field(repr=False)
    """The size of each of T_0..T_K."""
    pairwise: Floats = field(repr=False)
    """(K+1, K+1) unadjusted p-values; NaN on the diagonal and where a pair was not tested."""
    statistics: Floats | None = field(default=None, repr=False)
    """The statistic behind each of `pairwise`: the KS distance or MMD^2. None for a test of your own."""
    bandwidth: float | None = None
    """The bandwidth of MMD's kernel, exp(-(x - y)^2 / (2 bandwidth^2))."""
    peak_lag: int | None = None
    """The lag at which the impact is clearest."""
    effect_size: float = math.nan
    """How far the peak lag is from the others, from 0 (the same values) to 1 (no overlap)."""
    reason: str | None = None
    """Why there is no p-value."""
