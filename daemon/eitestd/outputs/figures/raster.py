"""Every episode of the window as one row of a heat map."""

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from eitestd.outputs.figures.axes import Axis, Floats, Tick, lag_axis, number, time_label
from eitestd.outputs.figures.plot import Plot, legend, nothing
from eitestd.outputs.figures.pooling import Groups, present
from eitestd.times import DAY

SHADES = 6

_MOST_ROWS = 96
_MOST_COLUMNS = 72


def raster_figure(episodes: Floats, times_us: NDArray[np.int64], step_us: int, split: int = 0) -> Markup:
    """Episodes are (n, K+1), oldest first. A line goes above the one at `split`, unless that is the first."""
    if np.isnan(episodes).all():
        return nothing("No episode has a reading yet.")
    count, width = episodes.shape
    rows, lags = Groups(count, _MOST_ROWS), Groups(width, _MOST_COLUMNS)
    values = rows.means(lags.means(episodes), axis=0)
    low, high = np.quantile(present(values), [0.03, 0.97])
    if low == high:
        low, high = np.nanmin(values), np.nanmax(values)
    fractions = (np.clip(values, low, high) - low) / (high - low or 1)
    shades = np.nan_to_num(np.minimum(fractions * SHADES, SHADES - 1), nan=-1).astype(np.int64)

    labelled = np.unique(np.linspace(0, count - 1, 5).round().astype(np.int64))
    span_us = times_us[-1] - times_us[0]
    stride_us = max(span_us / len(labelled), DAY if span_us > DAY else 0)
    ticks = [Tick(row, time_label(int(times_us[row]), stride_us)) for row in labelled]
    plot = Plot(lag_axis(width, step_us), Axis(count - 0.5, -0.5, ticks))
    plot.cells(shades, lags.edges, rows.edges)
    if split:
        for css in ("halo", "divider"):
            plot.segments(css, -0.5, split - 0.5, width - 0.5, split - 0.5)

    scale = [("none", number(low))]
    scale += [(f"shade-{shade}", "") for shade in range(SHADES if high > low else 1)]
    scale += [("none", number(high))] if high > low else []
    entries = [("divider", "recent events are below the line")] if split else []
    entries += [("missing", "no reading, or cut short")] if (shades < 0).any() else []
    entries += [*rows.note("episodes"), *lags.note("lags")]
    figure = plot.render(f"Heat map of {count} episodes, the newest at the bottom", "heat")
    return figure + legend(scale, "ramp") + legend(entries)
