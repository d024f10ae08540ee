"""A pair of axes to draw on.

Marks stretch with the container while labels are placed in per cent, so that text keeps its size on a phone.
Looks come from CSS classes alone: that gives dark mode, and a policy that forbids inline styles is kept.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray

from eitestd.model.times import DAY, EPOCH, HOUR, MILLISECOND, MINUTE, SECOND, WEEK

Floats = NDArray[np.float64]

_UNITS = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": SECOND, "milliseconds": MILLISECOND}
_ROUND_TIMES_US = (
    *(n * SECOND for n in (1, 2, 5, 15, 30)),
    *(n * MINUTE for n in (1, 2, 5, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 4)),
    *(n * WEEK for n in (1, 2, 4, 8)),
)
SIZE = 2_000
"""Marks are drawn on a grid of this many units a side."""

_LETTER_PERCENT = 2


class Tick(NamedTuple):
    value: float
    label: str


@dataclass(frozen=True, slots=True)
class Axis:
    start: float
    """The value at the left or the bottom."""
    end: float
    ticks: Sequence[Tick] = ()
    title: str = ""

    def fraction(self, values: ArrayLike) -> Floats:
        """From 0 at the start to 1 at the end. What lies beyond an end is put at it."""
        return np.clip((np.asarray(values, np.float64) - self.start) / (self.end - self.start), 0, 1)


def value_axis(low: float, high: float, title: str = "") -> Axis:
    """An axis that holds low..high with a margin, even if they are equal."""
    if high - low <= max(abs(high) * 1e-9, 1e-100):
        low, high = low - (abs(low) / 10 + 1), high + (abs(high) / 10 + 1)
    margin = (high - low) * 0.04
    low, high = low - margin, high + margin
    stride = _round_stride((high - low) / 7)
    values = [n * stride for n in range(math.ceil(low / stride), math.floor(high / stride) + 1)]
    digits = _exponent(max(-low, high)) - _exponent(stride) + 1
    if digits > 6:
        # A meter's running total differs from tick to tick only in digits that a label has no room for.
        base = values[0]
        ticks = [Tick(value, f"+{number((value - base), 2)}") for value in values]
        return Axis(low, high, ticks, f"{title}, above {base:.{digits}g}".removeprefix(", "))
    return Axis(low, high, [Tick(value, number(value, digits)) for value in values], title)


def lag_axis(lags: int, step_us: int | None, title: str = "{} after the event") -> Axis:
    """Lags 0..lags-1, each one unit wide, labelled in a unit of time that suits their span."""
    last = max(lags - 1, 1)
    unit, per_lag = "steps", 1.0
    if step_us is not None:
        fitting = (name for name, size in _UNITS.items() if size <= max(step_us, last * step_us / 3))
        unit = next(fitting, "milliseconds")
        per_lag = step_us / _UNITS[unit]
    stride = _round_stride(max(last / 6, 1) * per_lag)
    ticks = [Tick(n * stride / per_lag, f"{n * stride:g}") for n in range(int(last * per_lag / stride) + 1)]
    return Axis(-0.5, lags - 0.5, ticks, title.format(unit))


def time_axis(first_us: int, last_us: int) -> Axis:
    last_us = max(last_us, first_us + SECOND)
    least_us = (last_us - first_us) / 5
    stride_us = next((each for each in _ROUND_TIMES_US if each >= least_us), math.ceil(least_us / DAY) * DAY)
    times_us = range(-(-first_us // stride_us) * stride_us, last_us + 1, stride_us)
    ticks = [Tick(time_us, time_label(time_us, stride_us)) for time_us in times_us]
    return Axis(first_us, last_us, ticks, "event time, UTC")


def time_label(time_us: int, stride_us: float) -> str:
    """An instant, just exactly enough to tell it from one `stride_us` away."""
    time = EPOCH + timedelta(microseconds=time_us)
    if stride_us > 8 * WEEK:
        return f"{time:%b %Y}"
    if stride_us >= DAY or time_us % DAY == 0:
        return f"{time.day} {time:%b}"
    return f"{time:%H:%M}" if stride_us >= MINUTE else f"{time:%H:%M:%S}"


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0
    text = f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e6 else f"{rounded:,.{digits}g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _round_stride(least: float) -> float:
    power = 10.0 ** _exponent(least)
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))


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


def stylesheet() -> str:
    """Colours, type, tables, cards and figures, in light and dark."""
    return files(__package__).joinpath("style.css").read_text("utf-8")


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
