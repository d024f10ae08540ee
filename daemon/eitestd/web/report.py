"""What a scan found: as rows, and as one page that needs no script, font or image from outside."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from eitestd.config.monitors import Monitor
from eitestd.model.times import SECOND, format_duration
from eitestd.stats.arrays import Floats
from eitestd.stats.window import EITestResult
from eitestd.web.figures.distribution import distribution_figure, share_figure
from eitestd.web.figures.heat_maps import pairwise_figure
from eitestd.web.figures.plot import stylesheet
from eitestd.web.figures.pooling import drawable, mean
from eitestd.web.page.words import span, templates

SIGNIFICANT_Q = 0.05

_EFFECTS = {
    ("level", 1): "higher",
    ("level", -1): "lower",
    ("spread", 1): "wider",
    ("spread", -1): "narrower",
}
_CHANGES = {
    ("level", 1): "rises",
    ("level", -1): "falls",
    ("spread", 1): "jumpier",
    ("spread", -1): "steadier",
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\uff1d", "\uff0b", "\uff0d", "\uff20")
MOST_DRAWN = 200
"""More streams than this make a page that a browser is slow to open."""


@dataclass(frozen=True)
class RankedStream:
    site: str
    stream: str
    p_value: float | None
    q_value: float | None
    result: EITestResult
    episodes: Floats
    """(n, K+2, d), as in `PairDetail`."""
    labels: tuple[str, ...]

    @property
    def is_significant(self) -> bool:
        return self.q_value is not None and self.q_value < SIGNIFICANT_Q

    @property
    def finding(self) -> str:
        """How the stream differs at its peak lag, in a word, if that is to be believed."""
        if self.p_value is None:
            return "too few events"
        if not self.is_significant:
            return ""
        words = _CHANGES if self.result.signal == "change" else _EFFECTS
        return words.get((self.result.shows_in or "", self.result.direction), "differs")


@dataclass(frozen=True)
class Ranking:
    event: str
    """In words."""
    monitor: Monitor
    """Holds the settings that all streams share."""
    first_time_us: int
    last_time_us: int
    streams: Sequence[RankedStream]
    """Smallest p-value first."""

    @property
    def has_sites(self) -> bool:
        return len({each.site for each in self.streams}) > 1

    @property
    def method(self) -> str:
        monitor = self.monitor
        tests = " and ".join(sorted({str(each.result.options.test) for each in self.streams}))
        signal = {"level": "levels", "change": "changes", "both": "levels and changes"}[monitor.signal]
        lags = f"lags {monitor.min_lag} to {monitor.max_lag} in steps of {format_duration(monitor.step)}"
        return f"{tests} test of {signal}, {lags}, {monitor.adjust.capitalize()} adjustment"

    def records(self) -> list[dict[str, object]]:
        """One flat record a stream. Keys that `replay` also has mean the same."""
        return [
            {
                "rank": rank,
                "site": each.site,
                "stream": each.stream,
                "kind": each.result.options.kind,
                "events": each.result.n_events,
                "p_value": each.p_value,
                "q_value": each.q_value,
                "peak_lag": each.result.peak_lag,
                "effect_size": None if each.p_value is None else each.result.effect_size,
                "direction": None if each.p_value is None else each.result.direction,
                "aspect": each.result.shows_in,
                "shift": each.result.shift,
                "test": each.result.options.test,
                "signal": each.result.signal,
                "step_seconds": self.monitor.step / SECOND,
            }
            for rank, each in enumerate(self.streams, 1)
        ]

    def csv(self) -> str:
        records = self.records()
        text = io.StringIO()
        # With all text in quotes, a name is one cell also where the spreadsheet splits at semicolons.
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        text.write(",".join(records[0]) + "\n")
        writer.writerows(map(_never_a_formula, record.values()) for record in records)
        return text.getvalue()


def _never_a_formula(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def report_html(ranking: Ranking, file_names: Sequence[str], notes: Sequence[str]) -> str:
    step_us = ranking.monitor.step
    template = templates().get_template("report.html")
    return template.render(
        ranking=ranking,
        file_names=file_names,
        notes=notes,
        period=span(ranking.first_time_us, ranking.last_time_us),
        significant_q=SIGNIFICANT_Q,
        most_drawn=MOST_DRAWN,
        stylesheet=Markup(stylesheet()),
        after=lambda lag: f"{format_duration(lag * step_us)} after" if lag else "at",
        distributions=lambda stream: _distributions(stream, step_us),
        pairwise=lambda stream: pairwise_figure(stream.result.pairwise, step_us),
    )


def _distributions(stream: RankedStream, step_us: int) -> list[Markup]:
    """The paper's Figure 1, of what was tested: a figure for each of a vector's components."""
    kind, episodes = stream.result.options.kind, drawable(stream.episodes)
    if kind == "category":
        return [share_figure(episodes[:, 1:, 0], stream.labels, step_us)]
    if kind in ("string", "graph"):
        # Hashed features mean nothing one by one, but distances between them do.
        distances = np.linalg.norm(episodes - mean(episodes.reshape(-1, episodes.shape[2])), axis=2)
        return [distribution_figure(distances[:, 1:], step_us, title=f"distance from the typical {kind}")]
    is_change = stream.result.signal == "change"
    values = np.diff(episodes, axis=1) if is_change else episodes[:, 1:]
    suffix = ", change from the step before" if is_change else ""
    names = stream.labels if kind == "vector" else ["value"]
    return [
        distribution_figure(values[:, :, i], step_us, title=name + suffix) for i, name in enumerate(names)
    ]
