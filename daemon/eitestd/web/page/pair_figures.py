"""The figures of one pair. Episodes of any kind become one number a step, which a figure can show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from eitestd.alerts.explain import SMALL_P_VALUE
from eitestd.model.results import PairDetail, PairResult, State
from eitestd.model.words import counted
from eitestd.web.figures.comparison import Panel, comparison_figure, contrast
from eitestd.web.figures.distribution import (
    MOST_ROWS,
    by_frequency,
    category_name,
    distribution_figure,
    is_among,
    share_figure,
)
from eitestd.web.figures.heat_maps import pairwise_figure, raster_figure
from eitestd.web.figures.history import history_figure
from eitestd.web.figures.plot import Floats
from eitestd.web.figures.pooling import drawable, mean, present
from eitestd.web.page.words import span

FEWEST_EPISODES = 3
VIEWS = {"change": "Change", "level": "Level", "spread": "Spread"}


class Split(NamedTuple):
    first_recent: int
    """0 where there are too few to have earlier ones."""
    is_at_change: bool = False


def split_episodes(detail: PairDetail) -> Split:
    """Recent episodes begin with the run that decided the verdict, or else are the newest quarter."""
    count = len(detail.event_times_us)
    verdicts = [c for c in detail.changes if State.STALE not in (c.before, c.after)]
    has_evidence = detail.monitor.verdict.rule == "sequential"
    if has_evidence and verdicts and verdicts[-1].after in (State.COUPLED, State.LOST):
        decided_us = verdicts[-1].time_us
        calm_us = [p.time_us for p in detail.trail if p.time_us < decided_us and p.evidence == 0]
        index = int(detail.event_times_us.searchsorted(calm_us[-1])) if calm_us else 0
        if FEWEST_EPISODES <= index <= count - FEWEST_EPISODES:
            return Split(index, is_at_change=True)
    return Split(count - max(count // 4, FEWEST_EPISODES) if count >= 2 * FEWEST_EPISODES else 0)


class PairFigures:
    """A figure is drawn when a template asks for it."""

    def __init__(self, detail: PairDetail, view: str = "", part: str = "") -> None:
        self.detail = detail
        self.series = series_of(detail, part)
        self.views = views_of(detail)
        self.view = chosen_view(detail, view)
        self.split = split_episodes(detail)
        self._step_us = detail.monitor.step
        self._title, self._episodes, self._placebos = viewed(self.series, self.view)

    @property
    def is_change_past(self) -> bool:
        """Whether a lost pair's window has moved on, so that it shows only the time since."""
        times_us, pair = self.detail.event_times_us, self.detail.pair
        has_earlier = self.split.is_at_change or np.sum(times_us < pair.since_us) > len(times_us) / 2
        return pair.state is State.LOST and not has_earlier

    def comparison(self) -> Markup:
        index = self.split.first_recent
        parts = [("", "Earlier", slice(index)), ("recent", "Recent", slice(index, None))]
        panels = [
            Panel(css, heading, f"{counted(len(times_us), 'event')}, {span(times_us[0], times_us[-1])}", rows)
            for css, heading, which in (parts if index else [("", "So far", slice(None))])
            if len(times_us := self.detail.event_times_us[which]) and len(rows := self._episodes[which])
        ]
        return comparison_figure(panels, self._placebos, self._step_us, self._title)

    def raster(self) -> Markup:
        return raster_figure(
            self._episodes,
            self.detail.event_times_us,
            self._step_us,
            self.split.first_recent,
            is_signed=self.view == "change",
        )

    def distribution(self) -> Markup:
        detail, series = self.detail, self.series
        if detail.monitor.kind == "category":
            codes, placebos = detail.episodes[:, 1:, 0], detail.placebos[:, 1:, 0]
            return share_figure(codes, detail.labels, self._step_us, placebos)
        return distribution_figure(
            series.episodes[:, 1:], self._step_us, series.placebos[:, 1:], series.title
        )

    def pairwise(self) -> Markup:
        return pairwise_figure(self.detail.pairwise, self._step_us)

    def history(self) -> Markup:
        detail = self.detail
        has_evidence = detail.monitor.verdict.rule == "sequential"
        return history_figure(detail.pair, detail.trail, detail.changes, has_evidence=has_evidence)


class Component(NamedTuple):
    title: str
    episodes: Floats
    """(n, K+2): the step before the event, then lags 0..K."""
    placebos: Floats
    part: str = ""
    """Which of `parts` this is."""
    parts: tuple[str, ...] = ()
    """A vector's components, or the commonest categories."""


def series_of(detail: PairDetail, part: str = "") -> Component:
    """Where there are parts and none is chosen, the one that differs most from its placebos."""
    episodes, placebos = drawable(detail.episodes), drawable(detail.placebos)
    kind = detail.monitor.kind
    if kind in ("string", "graph"):
        # Hashed features mean nothing one by one, but distances between them do.
        typical = mean(np.concatenate((episodes, placebos)).reshape(-1, episodes.shape[2]))
        distances = (np.linalg.norm(each - typical, axis=2) for each in (episodes, placebos))
        return Component(f"distance from the typical {kind}", *distances)

    choices: dict[str, Callable[[Floats], Floats]] = {}
    if kind == "vector":
        choices = {name: _component(index) for index, name in enumerate(detail.labels)}
    elif kind == "category":
        codes = by_frequency(episodes, placebos)[:MOST_ROWS]
        choices = {category_name(detail.labels, code): _indicator(code) for code in codes}
    if not choices:
        return Component("reading", episodes[:, :, 0], placebos[:, :, 0])
    if part not in choices:
        part = max(choices, key=lambda name: _response(choices[name](episodes), choices[name](placebos)))
    title = part if kind == "vector" else f"share of “{part}”"
    return Component(title, choices[part](episodes), choices[part](placebos), part, tuple(choices))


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


def viewed(series: Component, view: str) -> tuple[str, Floats, Floats]:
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
