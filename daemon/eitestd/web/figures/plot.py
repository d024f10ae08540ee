"""A pair of axes to draw on.

Marks stretch with the container while labels are placed in per cent, so that text keeps its size on a phone.
Looks come from CSS classes alone: that gives dark mode, and a policy that forbids inline styles is kept.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray

from eitestd.web.figures.axes import Axis, Floats

SIZE = 2_000
"""Marks are drawn on a grid of this many units a side."""

_LETTER_PERCENT = 2


class Plot:
    def __init__(self, x: Axis, y: Axis) -> None:
        self.x = x
        self.y = y
        self._marks: list[str] = []
        self._labels: list[Markup] = []

    def line(self, css: str, xs: ArrayLike, ys: ArrayLike) -> None:
        """A line that breaks at each NaN. A point between two breaks is a dot."""
        x, y = np.broadcast_arrays(np.asarray(xs, np.float64), np.asarray(ys, np.float64))
        self._path(css, (f"M{self._joined(x[run], y[run])}h0" for run in _runs(~np.isnan(y))))

    def band(self, css: str, xs: Floats, lows: Floats, highs: Floats) -> None:
        outlines = (
            self._joined(np.r_[xs[run], xs[run][::-1]], np.r_[lows[run], highs[run][::-1]])
            for run in _runs(~np.isnan(lows))
        )
        self._path(css, (f"M{outline}z" for outline in outlines))

    def boxes(self, css: str, left: ArrayLike, bottom: ArrayLike, right: ArrayLike, top: ArrayLike) -> None:
        corners = self._points(left, bottom, right, top)
        self._path(css, (f"M{x0} {y0}H{x1}V{y1}H{x0}z" for x0, y0, x1, y1 in corners))

    def segments(self, css: str, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike) -> None:
        self._path(css, ("M{} {} {} {}".format(*ends) for ends in self._points(x0, y0, x1, y1)))

    def dots(self, css: str, xs: ArrayLike, ys: ArrayLike) -> None:
        self._path(css, (f"M{x} {y}h0" for x, y in dict.fromkeys(self._points(xs, ys))))

    def cells(self, shades: NDArray[np.int64], x_edges: Floats, y_edges: Floats) -> None:
        """A heat map of (rows, columns) shades. A negative shade is left blank."""
        is_first = np.ones(shades.shape, np.bool_)
        is_first[:, 1:] = shades[:, 1:] != shades[:, :-1]
        rows, starts = np.nonzero(is_first)
        stops = np.roll(starts, -1)
        stops[stops == 0] = shades.shape[1]
        for shade in np.unique(shades[shades >= 0]):
            runs = shades[rows, starts] == shade
            left, right, row = x_edges[starts[runs]], x_edges[stops[runs]], rows[runs]
            self.boxes(f"cell shade-{shade}", left, y_edges[row], right, y_edges[row + 1])

    def label(self, css: str, x: float, y: float, text: str) -> None:
        self._labels.append(_text(css, self._across(x), self._down(y), text))

    def banner(self, css: str, left: float, right: float, text: str) -> None:
        """A block of the plot's full height, with its text inside if there is room."""
        start, end = 100 * self.x.fraction([left, right])
        template = Markup(
            '<svg class="banner {0}" x="{1:.2f}%" width="{2:.2f}%"><title>{3}</title>'
            '<rect width="100%" height="100%"/><text x="6" y="50%">{4}</text></svg>'
        )
        inside = text if end - start > _LETTER_PERCENT * (len(text) + 1) else ""
        self._labels.append(template.format(css, start, end - start, text, inside))

    def render(self, description: str, css: str = "") -> Markup:
        """`description` is what a screen reader says in place of the picture."""
        grid = "".join(f"M0 {y}H{SIZE}" for _, y in self._points(0, [tick.value for tick in self.y.ticks]))
        labels = [
            *(_text("x-tick", self._across(value), 100, label) for value, label in self.x.ticks),
            *(_text("y-tick", 0, self._down(value), label) for value, label in self.y.ticks),
            *self._labels,
        ]
        return Markup(
            '<div class="plot {css}">{y_title}<svg role="img" aria-label="{description}">'
            '<svg class="marks" viewBox="0 0 {size} {size}" preserveAspectRatio="none">'
            '<path class="grid-line" d="{grid}"/>{marks}</svg>{labels}</svg>{x_title}</div>'
        ).format(
            css=css,
            description=description,
            size=SIZE,
            grid=grid,
            marks=Markup("".join(self._marks)),
            labels=Markup().join(labels),
            y_title=Markup('<p class="y-title">{}</p>').format(self.y.title) if self.y.title else "",
            x_title=Markup('<p class="x-title">{}</p>').format(self.x.title) if self.x.title else "",
        )

    def _path(self, css: str, parts: Iterable[str]) -> None:
        if outline := "".join(parts):
            self._marks.append(f'<path class="{css}" d="{outline}"/>')

    def _points(self, *coordinates: ArrayLike) -> list[tuple[int, ...]]:
        """Arrays of x, y, x, y, ... as rows on the grid. A row with a NaN is left out."""
        fractions = [
            1 - self.y.fraction(values) if index % 2 else self.x.fraction(values)
            for index, values in enumerate(coordinates)
        ]
        rows = np.stack(np.broadcast_arrays(*fractions), axis=-1).reshape(-1, len(coordinates))
        rows = rows[~np.isnan(rows).any(axis=1)]
        return [tuple(row) for row in np.rint(rows * SIZE).astype(np.int64).tolist()]

    def _joined(self, xs: Floats, ys: Floats) -> str:
        return " ".join(f"{x} {y}" for x, y in self._points(xs, ys))

    def _across(self, x: float) -> float:
        return 100 * float(self.x.fraction(x))

    def _down(self, y: float) -> float:
        return 100 - 100 * float(self.y.fraction(y))


def legend(entries: Iterable[tuple[str, str]], css: str = "") -> Markup:
    """Each entry is the class of a swatch, and what it stands for."""
    items = (Markup('<li><i class="{}"></i>{}</li>').format(*entry) for entry in entries)
    return Markup('<ul class="legend {}">{}</ul>').format(css, Markup().join(items))


def nothing(why: str) -> Markup:
    """Stands in for a figure that has no data."""
    return Markup('<p class="nothing">{}</p>').format(why)


def _text(css: str, x_percent: float, y_percent: float, text: str) -> Markup:
    return Markup('<text class="{}" x="{:.2f}%" y="{:.2f}%">{}</text>').format(
        css, x_percent, y_percent, text
    )


def _runs(is_in: NDArray[np.bool_]) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(is_in, prepend=False, append=False))
    return map(slice, edges[::2], edges[1::2])
