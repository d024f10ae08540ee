"""Two heat maps: every episode of the window, and the matrix of pairwise p-values."""

from collections.abc import Iterable

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray

from eitestd.model.times import DAY
from eitestd.web.figures.plot import Axis, Floats, Plot, Tick, lag_axis, legend, nothing, number, time_label
from eitestd.web.figures.pooling import Groups, present

SHADES = 6
"""From faint to strong. Those for a fall are numbered on from the last, and share the faintest."""

_MOST_ROWS = 96
_MOST_COLUMNS = 72
LEVELS = (0.05, 1e-2, 1e-3, 1e-4, 1e-6)
"""A p-value's shade is the number of these that it is below."""

_MOST_CELLS = 72


def raster_figure(
    episodes: Floats, times_us: NDArray[np.int64], step_us: int, split: int = 0, *, is_signed: bool = False
) -> Markup:
    """Episodes are (n, K+1), oldest first. A line goes above the one at `split`, unless that is the first."""
    if np.isnan(episodes).all():
        return nothing("No episode has a reading yet.")
    count, width = episodes.shape
    rows, lags = Groups(count, _MOST_ROWS), Groups(width, _MOST_COLUMNS)
    values = rows.means(lags.means(episodes), axis=0)
    shades, ramp = (_diverging if is_signed else _sequential)(values)

    labelled = np.unique(np.linspace(0, count - 1, 5).round().astype(np.int64))
    span_us = times_us[-1] - times_us[0]
    stride_us = max(span_us / len(labelled), DAY if span_us > DAY else 0)
    first_rows = {time_label(int(times_us[row]), stride_us): row for row in labelled[::-1]}
    ticks = [Tick(row, label) for label, row in reversed(first_rows.items())]
    plot = Plot(lag_axis(width, step_us), Axis(count - 0.5, -0.5, ticks))
    plot.cells(shades, lags.edges, rows.edges)
    if split:
        for css in ("halo", "divider"):
            plot.segments(css, -0.5, split - 0.5, width - 0.5, split - 0.5)

    entries = [("divider", "recent events are below the line")] if split else []
    entries += [("missing", "no reading, or cut short")] if (shades < 0).any() else []
    entries += [*rows.note("episodes"), *lags.note("lags")]
    figure = plot.render(f"Heat map of {count} episodes, the newest at the bottom", "heat")
    return figure + ramp + legend(entries)


def _sequential(values: Floats) -> tuple[NDArray[np.int64], Markup]:
    low, high = _bulk(present(values))
    return _shades(values, low, high), _ramp(low, range(SHADES if high > low else 1), high)


def _diverging(values: Floats) -> tuple[NDArray[np.int64], Markup]:
    """No change is faint, so that a response stands out whether it is a rise or a fall."""
    _, most = _bulk(np.abs(present(values)))
    shades = _shades(np.abs(values), 0, most)
    shades[(values < 0) & (shades > 0)] += SHADES - 1
    falls = range(2 * SHADES - 2, SHADES - 1, -1)
    return shades, _ramp(-most, [*falls, *range(SHADES)] if most else [0], most)


def _bulk(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.03, 0.97])
    return (low, high) if low < high else (values.min(), values.max())


def _shades(values: Floats, low: float, high: float) -> NDArray[np.int64]:
    fractions = (np.clip(values, low, high) - low) / (high - low or 1)
    return np.nan_to_num(np.minimum(fractions * SHADES, SHADES - 1), nan=-1).astype(np.int64)


def _ramp(low: float, shades: Iterable[int], high: float) -> Markup:
    swatches = [(f"shade-{shade}", "") for shade in shades]
    return legend([("none", number(low)), *swatches, ("none", number(high))], "ramp")


def pairwise_figure(pairwise: ArrayLike, step_us: int | None) -> Markup:
    """`pairwise` is (K+1, K+1), NaN where two lags were not tested."""
    p_values = np.asarray(pairwise, np.float64)
    if np.isnan(p_values).all():
        return nothing("No two lags have been tested yet.")
    lags = Groups(len(p_values), _MOST_CELLS)
    smallest = np.fmin.reduceat(np.fmin.reduceat(p_values, lags.starts, 0), lags.starts, 1)
    # The smallest of many is small by chance. Bonferroni's factor keeps noise as pale as in a small matrix.
    smallest *= np.add.reduceat(
        np.add.reduceat(~np.isnan(p_values), lags.starts, 0, np.int64), lags.starts, 1
    )
    shades = np.where(np.isnan(smallest), -1, (smallest[..., None] < np.array(LEVELS)).sum(axis=-1))

    plot = Plot(lag_axis(len(p_values), step_us), lag_axis(len(p_values), step_us))
    plot.cells(shades, lags.edges, lags.edges)
    tested = p_values[~np.isnan(p_values)]
    description = f"Pairwise p-values: {np.mean(tested < LEVELS[0]):.0%} of them are below {LEVELS[0]}"
    scale = [(f"shade-{shade}", f"<{number(level)}") for shade, level in enumerate(LEVELS, 1)]
    figure = plot.render(description, "heat square") + legend([("shade-0", "p ≥ 0.05"), *scale], "scale")
    if lags.size > 1:
        figure += legend([("none", f"a cell pools {lags.size} by {lags.size} lags, Bonferroni-adjusted")])
    return figure
