"""Figure 1 for categories: how often each is seen at each lag."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from eitestd.web.figures.axes import Axis, Floats, Tick, lag_axis
from eitestd.web.figures.plot import Plot, legend, nothing
from eitestd.web.figures.pooling import Groups, drawable, mean, present

MOST_ROWS = 8

_BAR_HEIGHT = 0.7
_LABEL_LENGTH = 40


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
