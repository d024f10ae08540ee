"""The matrix of pairwise p-values."""

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from eitestd.web.figures.axes import lag_axis, number
from eitestd.web.figures.plot import Plot, legend, nothing
from eitestd.web.figures.pooling import Groups

LEVELS = (0.05, 1e-2, 1e-3, 1e-4, 1e-6)
"""A p-value's shade is the number of these that it is below."""

_MOST_CELLS = 72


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
