"""The figures of one pair."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from eitestd.model.results import PairDetail, State
from eitestd.model.words import counted
from eitestd.web.figures import distribution_figure, pairwise_figure, share_figure
from eitestd.web.figures.comparison import Panel, comparison_figure
from eitestd.web.figures.history import history_figure
from eitestd.web.figures.raster import raster_figure
from eitestd.web.page.series import chosen_view, series_of, viewed, views_of
from eitestd.web.page.words import span

FEWEST_EPISODES = 3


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
