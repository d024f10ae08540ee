"""The kernel embedding of vectors, and of anything that has a kernel, for `mmd`.

phi is the projection on `RANK` landmarks among the window's own values. Each is drawn with a chance in
proportion to what the earlier ones leave unexplained, which finds common and rare values alike: randomly
pivoted Cholesky (Chen, Epperly, Tropp and Webber 2022). The projection is itself a kernel, and the null is
worked out for that one, so whatever the landmarks miss costs power and never level.
"""

import math

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel, summing_kernel
from eitestd.stats.mmd import Embedding, spectrum_shape
from eitestd.stats.options import Kernel
from eitestd.stats.pooled import room_to_sort, sort_together

RANK = 64
_EXPLAINED = 1e-9
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples stand in for random numbers, so a retest gives the same p


def features_by_kernel(values: Floats, similarity: Kernel) -> Floats:
    """(rank, N) features for a kernel given as a function."""
    residuals = np.array([similarity(value, value) for value in values], dtype=np.float64)
    if not (np.isfinite(residuals) & (residuals >= 0)).all():
        raise ValueError("kernel(x, x) must be finite and not negative; give a similarity, not a distance")
    features = np.empty((RANK, len(values)))
    floor = _EXPLAINED * residuals.sum()
    for rank in range(RANK):
        pivot = _draw_pivot(residuals, rank, floor)
        if pivot < 0:
            if rank == 0 and len(values) and any(similarity(value, values[0]) for value in values):
                raise ValueError(
                    "kernel(x, x) is 0 but kernel(x, y) is not; give a similarity, not a distance"
                )
            return features[:rank]
        features[rank] = [similarity(value, values[pivot]) for value in values]
        if not np.isfinite(features[rank]).all():
            raise ValueError("kernel returned NaN or infinity; it must give a number for any two values")
        _orthogonalise(features, residuals, rank, pivot)
    return features


@kernel
def gaussian_features(components: Floats, bandwidth: float) -> Floats:
    """(rank, N) features of (d, N) vectors for k(x, y) = exp(-|x - y|^2 / (2 bandwidth^2)).

    >>> features = gaussian_features(np.array([[0.0, 3.0], [0.0, 4.0]]), 5.0)
    >>> round(float(features[:, 0] @ features[:, 1]), 4), round(math.exp(-1 / 2), 4)
    (0.6065, 0.6065)
    """
    count = components.shape[1]
    features = np.zeros((RANK, count), np.float64)
    residuals = np.empty(count, np.float64)
    for i in range(count):
        residuals[i] = 1.0
    for rank in range(RANK):
        pivot = _draw_pivot(residuals, rank, _EXPLAINED * count)
        if pivot < 0:
            return features[:rank]
        for component in range(len(components)):
            landmark = components[component, pivot]
            for i in range(count):
                difference = components[component, i] - landmark
                features[rank, i] += difference * difference
        for i in range(count):
            features[rank, i] = math.exp(-0.5 * features[rank, i] / bandwidth / bandwidth)
        _orthogonalise(features, residuals, rank, pivot)
    return features


@kernel
def _draw_pivot(residuals: Floats, rank: int, floor: float) -> int:
    """The next landmark, or -1 when nothing is left to explain."""
    total = 0.0
    for residual in residuals:
        total += residual
    if total > floor:
        remaining = total * ((rank + 1) * _GOLDEN % 1)
        for i in range(len(residuals)):
            remaining -= residuals[i]
            if remaining < 0:
                return i
    return -1


@kernel
def _orthogonalise(features: Floats, residuals: Floats, rank: int, pivot: int) -> None:
    """Turn row `rank` from k(., pivot) into the next feature: one step of a Cholesky factorisation."""
    for earlier in range(rank):
        weight = features[earlier, pivot]
        for i in range(len(residuals)):
            features[rank, i] -= weight * features[earlier, i]
    scale = 1 / math.sqrt(residuals[pivot])
    for i in range(len(residuals)):
        features[rank, i] *= scale
        residuals[i] = max(residuals[i] - features[rank, i] * features[rank, i], 0.0)


@summing_kernel
def embed_features(features: Floats, lags: Ints, n_lags: int) -> tuple[Embedding, Floats]:
    """The embedding of values with explicit features, and each value's score on the first principal axis."""
    rank, count = features.shape
    totals = np.zeros((n_lags, rank), np.float64)
    norms = np.zeros(n_lags, np.float64)
    means = np.zeros(rank, np.float64)
    covariance = np.empty((rank, rank), np.float64)
    for r in range(rank):
        for i in range(count):
            totals[lags[i], r] += features[r, i]
            norms[lags[i]] += features[r, i] * features[r, i]
            means[r] += features[r, i] / count
        for s in range(r + 1):
            products, mean_r, mean_s = 0.0, means[r], means[s]
            for i in range(count):
                products += (features[r, i] - mean_r) * (features[s, i] - mean_s)
            covariance[r, s] = covariance[s, r] = products / count
    sums = np.zeros((n_lags, n_lags), np.float64)
    for i in range(n_lags):
        for j in range(n_lags):
            for r in range(rank):
                sums[i, j] += totals[i, r] * totals[j, r]
    axis = _principal_axis(covariance)
    scores = np.zeros(count, np.float64)
    for r in range(rank):
        for i in range(count):
            scores[i] += axis[r] * (features[r, i] - means[r])
    squares, cubes = spectrum_shape(covariance)
    return Embedding(sums, norms, squares, cubes), scores


@summing_kernel
def _principal_axis(covariance: Floats) -> Floats:
    """By power iteration. LAPACK would start threads of its own beside the daemon's."""
    axis = np.zeros(len(covariance), np.float64)
    for r in range(len(axis)):
        axis[r] = 1 / (r + 1)
    for _ in range(16):
        image = np.zeros(len(axis), np.float64)
        squares = 0.0
        for r in range(len(axis)):
            for s in range(len(axis)):
                image[r] += covariance[r, s] * axis[s]
            squares += image[r] * image[r]
        for r in range(len(axis)):
            axis[r] = image[r] / math.sqrt(squares) if squares > 0 else 0.0
    return axis


@kernel
def ranks_of(components: Floats) -> Floats:
    """Each row of (d, N) as mid-ranks between 0 and 1.

    Watts and volts then weigh the same, no outlier hides the other components, and the dependence between
    components is kept.

    >>> ranks_of(np.array([[0.0, 9000.0, 0.0, 5.0]])).tolist()
    [[0.25, 0.875, 0.25, 0.625]]
    """
    count = components.shape[1]
    ranks = np.empty(components.shape, np.float64)
    for component in range(len(components)):
        values, places = room_to_sort(count)
        for i in range(count):
            values[i], places[i] = components[component, i], i
        values, places = sort_together(values, places, count)
        start = 0
        for end in range(1, count + 1):
            if end == count or values[end] != values[start]:
                for tied in range(start, end):
                    ranks[component, places[tied]] = (start + end) / (2 * count)
                start = end
    return ranks


def median_vector_distance(components: Floats) -> float:
    """The median of the positive distances among N random pairs of (d, N) vectors; 1 where there is none."""
    order = np.random.default_rng(0).permutation(components.shape[1])
    squares = (np.diff(components[:, order]) ** 2).sum(axis=0)
    return math.sqrt(np.median(squares[squares > 0])) if squares.any() else 1.0
