"""A scan as one page that needs nothing else: no script, no font and no image from outside."""

from collections.abc import Sequence
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from eitestd.model.times import format_duration
from eitestd.model.words import counted, listed
from eitestd.web.figures import distribution_figure, pairwise_figure, share_figure, stylesheet
from eitestd.web.figures.pooling import drawable, mean
from eitestd.web.page.words import probability, span
from eitestd.web.ranking import SIGNIFICANT_Q, RankedStream, Ranking

MOST_DRAWN = 200
"""More streams than this make a page that a browser is slow to open."""


def report_html(ranking: Ranking, file_names: Sequence[str], notes: Sequence[str]) -> str:
    step_us = ranking.monitor.step
    templates = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    templates.filters.update(counted=counted, probability=probability, listed=listed)
    return templates.from_string(files(__package__).joinpath("report.html").read_text("utf-8")).render(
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
