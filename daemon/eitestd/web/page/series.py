"""Episodes of any kind as one number a step, which is what a figure can show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eitestd.alerts.explain import SMALL_P_VALUE
from eitestd.model.results import PairDetail, PairResult
from eitestd.web.figures.axes import Floats
from eitestd.web.figures.comparison import contrast
from eitestd.web.figures.pooling import drawable, mean, present
from eitestd.web.figures.shares import MOST_ROWS, by_frequency, category_name, is_among

VIEWS = {"change": "Change", "level": "Level", "spread": "Spread"}


class Series(NamedTuple):
    title: str
    episodes: Floats
    """(n, K+2): the step before the event, then lags 0..K."""
    placebos: Floats
    part: str = ""
    """Which of `parts` this is."""
    parts: tuple[str, ...] = ()
    """A vector's components, or the commonest categories."""


def series_of(detail: PairDetail, part: str = "") -> Series:
    """Where there are parts and none is chosen, the one that differs most from its placebos."""
    episodes, placebos = drawable(detail.episodes), drawable(detail.placebos)
    kind = detail.monitor.kind
    if kind in ("string", "graph"):
        # Hashed features mean nothing one by one, but distances between them do.
        typical = mean(np.concatenate((episodes, placebos)).reshape(-1, episodes.shape[2]))
        distances = (np.linalg.norm(each - typical, axis=2) for each in (episodes, placebos))
        return Series(f"distance from the typical {kind}", *distances)

    choices: dict[str, Callable[[Floats], Floats]] = {}
    if kind == "vector":
        choices = {name: _component(index) for index, name in enumerate(detail.labels)}
    elif kind == "category":
        codes = by_frequency(episodes, placebos)[:MOST_ROWS]
        choices = {category_name(detail.labels, code): _indicator(code) for code in codes}
    if not choices:
        return Series("reading", episodes[:, :, 0], placebos[:, :, 0])
    if part not in choices:
        part = max(choices, key=lambda name: _response(choices[name](episodes), choices[name](placebos)))
    title = part if kind == "vector" else f"share of “{part}”"
    return Series(title, choices[part](episodes), choices[part](placebos), part, tuple(choices))


def has_effect(pair: PairResult) -> bool:
    """A window always has a peak lag and an aspect, but with a large p-value they describe noise."""
    return pair.peak_lag is not None and pair.p_value is not None and pair.p_value < SMALL_P_VALUE


def views_of(detail: PairDetail) -> dict[str, str]:
    return VIEWS if detail.monitor.kind in ("number", "vector") else {}


def chosen_view(detail: PairDetail, wanted: str) -> str:
    """`change` by default: it takes out the drift of weeks, which would hide an impact or fake one."""
    if not views_of(detail):
        return "level"
    if wanted in VIEWS:
        return wanted
    return "spread" if has_effect(detail.pair) and detail.pair.aspect == "spread" else "change"


def viewed(series: Series, view: str) -> tuple[str, Floats, Floats]:
    """An axis title, then episodes and placebos at lags 0..K."""
    both = series.episodes, series.placebos
    if view == "change":
        episodes, placebos = map(_since_before, both)
        return f"change in {series.title} since just before the event", episodes, placebos
    if view == "spread":
        episodes, placebos = (np.abs(np.diff(each)) for each in both)
        return f"size of the step-to-step change in {series.title}", episodes, placebos
    return series.title, series.episodes[:, 1:], series.placebos[:, 1:]


def _component(index: int) -> Callable[[Floats], Floats]:
    return lambda values: values[:, :, index]


def _indicator(code: int) -> Callable[[Floats], Floats]:
    return lambda values: is_among(values[:, :, 0], [code])


def _since_before(episodes: Floats) -> Floats:
    """An episode with no value just before its event is measured from its first value."""
    first = np.take_along_axis(episodes, np.isnan(episodes).argmin(axis=1, keepdims=True), axis=1)
    return episodes[:, 1:] - first


def _response(episodes: Floats, placebos: Floats) -> float:
    if not len(present(placebos)):
        placebos = np.zeros_like(episodes)
    return contrast(_since_before(episodes), _since_before(placebos))
