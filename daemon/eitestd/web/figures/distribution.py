"""The paper's Figure 1: at each lag, a box plot of numbers or the shares of categories."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from eitestd.web.figures.plot import Axis, Floats, Plot, Tick, lag_axis, legend, nothing, value_axis
from eitestd.web.figures.pooling import Groups, drawable, mean, present, quantiles

WHISKER_REACH = 1.5
"""In lengths of the box, as Tukey drew them."""
MOST_ROWS = 8

_BAR_HEIGHT = 0.7
_LABEL_LENGTH = 40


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


def share_figure(
    codes: ArrayLike, labels: Sequence[str], step_us: int | None, placebos: ArrayLike | None = None
) -> Markup:
    """Codes and placebos are (n, K+1) indices into `labels`, NaN where missing. A row of bars a category."""
    values = drawable(codes)
    if np.isnan(values).all():
        return nothing("No episode has a reading yet.")
    usual = drawable(values[:0] if placebos is None else placebos).reshape(-1, values.shape[1])
    found = by_frequency(values, usual)
    shown = found if len(found) <= MOST_ROWS else found[: MOST_ROWS - 1]
    rows = [(category_name(labels, code), [code]) for code in shown]
    if rest := found[len(shown) :]:
        rows.append((f"{len(rest):,} others", rest))

    lags = Groups(values.shape[1])
    floors = range(len(rows) - 1, -1, -1)
    ticks = [Tick(floor + share * _BAR_HEIGHT, f"{share:.0%}") for floor in floors for share in (0, 1)]
    plot = Plot(lag_axis(values.shape[1], step_us), Axis(0, len(rows), ticks))
    half = np.diff(lags.edges) * 0.4
    for floor, (name, members) in zip(floors, rows, strict=True):
        tops = floor + _BAR_HEIGHT * mean(lags.means(is_among(values, members)))
        plot.boxes("bar", lags.centres - half, floor, lags.centres + half, tops)
        if len(usual):
            heights = floor + _BAR_HEIGHT * mean(lags.means(is_among(usual, members)))
            plot.line("placebo-line", lags.centres, heights)
        short = name if len(name) <= _LABEL_LENGTH else f"{name[: _LABEL_LENGTH - 1]}…"
        plot.label("row-name", -0.5, floor + _BAR_HEIGHT, short)

    entries = [("bar", "share of episodes"), *([("placebo-line", "share of placebos")] if len(usual) else [])]
    description = f"Share of each of {len(found)} categories at each of {values.shape[1]} lags"
    css = "tall" if len(rows) > 4 else ""
    return plot.render(description, css) + legend([*entries, *lags.note("lags")])


def by_frequency(*codes: Floats) -> list[int]:
    """The categories that occur, commonest first. Each array weighs the same, whatever its size."""
    shares: dict[int, float] = {}
    for values in map(present, codes):
        for code, count in zip(*np.unique(values, return_counts=True), strict=True):
            shares[int(code)] = shares.get(int(code), 0) + count / len(values)
    return sorted(shares, key=lambda code: (-shares[code], code))


def is_among(codes: Floats, members: Sequence[int]) -> Floats:
    """1 or 0, and NaN where the category is missing."""
    return np.where(np.isnan(codes), np.nan, np.isin(codes, members))


def category_name(labels: Sequence[str], code: int) -> str:
    return labels[code] if 0 <= code < len(labels) else f"category {code}"
