"""The paper's Figure 1: a box plot of the stream's values at each lag."""

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from eitestd.web.figures.axes import Floats, lag_axis, value_axis
from eitestd.web.figures.plot import Plot, legend, nothing
from eitestd.web.figures.pooling import Groups, drawable, present, quantiles

WHISKER_REACH = 1.5
"""In lengths of the box, as Tukey drew them."""


def distribution_figure(
    episodes: ArrayLike, step_us: int | None, placebos: ArrayLike | None = None, title: str = ""
) -> Markup:
    """Episodes and placebos are (n, K+1), NaN where missing. With no `step_us`, lags count steps."""
    values = drawable(episodes)
    if np.isnan(values).all():
        return nothing("No episode has a reading yet.")
    lags = Groups(values.shape[1])
    samples = lags.samples(values)
    lower, median, upper = quantiles(samples, [0.25, 0.5, 0.75])
    reach = WHISKER_REACH * (upper - lower)
    is_near = [
        (sample >= low) & (sample <= high)
        for sample, low, high in zip(samples, lower - reach, upper + reach, strict=True)
    ]
    whiskers = quantiles([sample[near] for sample, near in zip(samples, is_near, strict=True)], [0, 1])
    outliers = [sample[~near] for sample, near in zip(samples, is_near, strict=True)]
    usual = drawable(values[:0] if placebos is None else placebos).reshape(-1, values.shape[1])
    band = quantiles(lags.samples(usual), [0.25, 0.75])

    y = value_axis(*_shown_range(present(values), present(np.vstack((whiskers, band)))), title)
    plot = Plot(lag_axis(values.shape[1], step_us), y)
    half = np.minimum(np.diff(lags.edges) * 0.3, values.shape[1] / 30)
    left, right = lags.centres - half, lags.centres + half
    plot.band("placebo", _to_the_edges(lags), *band)
    plot.segments("whisker", lags.centres, whiskers[0], lags.centres, lower)
    plot.segments("whisker", lags.centres, upper, lags.centres, whiskers[1])
    plot.boxes("box", left, lower, right, upper)
    plot.segments("median", left, median, right, median)
    far = np.concatenate(outliers)
    plot.dots("outlier", np.repeat(lags.centres, [len(each) for each in outliers]), far)

    entries = [("box", "middle half and median after events")]
    if not np.isnan(band).all():
        entries.append(("placebo", "middle half of placebos"))
    if len(far):
        is_cut = far.min() < y.start or far.max() > y.end
        entries.append(("outlier", "outlier; those off the scale are at its edge" if is_cut else "outlier"))
    description = f"Box plots of {len(values)} episodes at each of {values.shape[1]} lags"
    return plot.render(description) + legend([*entries, *lags.note("lags")])


def _shown_range(values: Floats, boxes: Floats) -> tuple[float, float]:
    """All but the wildest values, so that one glitch does not flatten every box."""
    low = min(np.quantile(values, 0.002, method="higher"), boxes.min())
    high = max(np.quantile(values, 0.998, method="lower"), boxes.max())
    return (float(low), float(high)) if low < high else (float(values.min()), float(values.max()))


def _to_the_edges(lags: Groups) -> Floats:
    xs = lags.centres.copy()
    xs[[0, -1]] = lags.edges[[0, -1]]
    return xs
