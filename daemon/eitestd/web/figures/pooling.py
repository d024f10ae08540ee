"""Brings episodes down to what a figure has room for."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eitestd.web.figures.plot import Floats

MOST_COLUMNS = 128

_LARGEST = 1e150  # Squares and sums of these stay finite.


def drawable(values: ArrayLike) -> Floats:
    floats = np.asarray(values, np.float64)
    return np.where(np.isfinite(floats), np.clip(floats, -_LARGEST, _LARGEST), np.nan)


class Groups:
    """Neighbouring lags or episodes, in at most `most` groups. All but the last are of one size."""

    def __init__(self, count: int, most: int = MOST_COLUMNS) -> None:
        self.size = max(-(-count // most), 1)
        self.starts: NDArray[np.int64] = np.arange(0, count, self.size)
        self.edges: Floats = np.append(self.starts, count) - 0.5
        self.centres: Floats = (self.edges[:-1] + self.edges[1:]) / 2

    def samples(self, episodes: Floats) -> list[Floats]:
        """The values that each group of lags has."""
        return [present(episodes[:, start : start + self.size]) for start in self.starts]

    def means(self, values: Floats, axis: int = 1) -> Floats:
        sums = np.add.reduceat(np.nan_to_num(values), self.starts, axis)
        return ratio(sums, np.add.reduceat(~np.isnan(values), self.starts, axis, np.float64))

    def note(self, noun: str) -> list[tuple[str, str]]:
        """The legend's entry that owns up to the grouping."""
        return [("none", f"{self.size} {noun} are drawn as one")] if self.size > 1 else []


def present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def ratio(sums: Floats, counts: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return sums / np.where(counts > 0, counts, np.nan)


def mean(values: Floats) -> Floats:
    """Over the first axis, NaN where all is missing."""
    return ratio(np.nansum(values, axis=0), np.sum(~np.isnan(values), axis=0, dtype=np.float64))


def quantiles(samples: list[Floats], levels: list[float]) -> Floats:
    """A row a level and a column a sample, NaN for an empty sample."""
    columns = [np.quantile(each, levels) if len(each) else np.full(len(levels), np.nan) for each in samples]
    return np.column_stack(columns)
