"""The average episode, earlier and recently, against what chance would give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from eitestd.web.figures.plot import Floats, Plot, lag_axis, legend, nothing, value_axis
from eitestd.web.figures.pooling import MOST_COLUMNS, Groups, mean, present, quantiles, ratio

RESAMPLES = 400
FEWEST_PLACEBOS = 8
NEIGHBOURS = 2


class Panel(NamedTuple):
    css: str
    heading: str
    subheading: str
    episodes: Floats
    """(n, K+1), with n at least 1."""


def comparison_figure(panels: Sequence[Panel], placebos: Floats, step_us: int, title: str) -> Markup:
    """The panels side by side, on one scale."""
    if all(np.isnan(panel.episodes).all() for panel in panels):
        return nothing("No episode has a reading yet.")
    count = placebos.shape[1]
    lags = Groups(count)
    pooled = [lags.means(panel.episodes) for panel in panels]
    means = [mean(episodes) for episodes in pooled]
    bands = [chance_band(lags.means(placebos), np.sum(~np.isnan(each), axis=0)) for each in pooled]
    drawn = present(np.vstack((*means, *bands)))
    y = value_axis(float(drawn.min()), float(drawn.max()), title)

    parts = []
    for panel, average, (low, high) in zip(panels, means, bands, strict=True):
        plot = Plot(lag_axis(count, step_us), y)
        plot.band("placebo", lags.centres, low, high)
        plot.band(f"excess {panel.css}", *_excess(lags.centres, average, low, high))
        plot.line(f"average {panel.css}", lags.centres, average)
        if np.isnan(average).all():
            plot.label("centred", (count - 1) / 2, (y.start + y.end) / 2, "no readings")
        nearest = np.clip(average, low, high)
        description = f"{panel.heading}: the average of {len(panel.episodes)} episodes"
        if judged := np.sum(~np.isnan(nearest)):
            description += (
                f" is outside the placebo band at {np.sum(present(nearest - average) != 0)} of {judged} lags"
            )
        heading = Markup("<h3>{} <small>{}</small></h3>").format(panel.heading, panel.subheading)
        parts.append(Markup("<div>{}{}</div>").format(heading, plot.render(description, "short")))

    entries = [("average", "average after the event")]
    if not np.isnan(bands).all():
        entries.append(("placebo", "placebo band: where that average would be with no event (about 95%)"))
    figure = Markup('<div class="panels">{}</div>').format(Markup().join(parts))
    return figure + legend([*entries, *lags.note("lags")])


def chance_band(placebos: Floats, sizes: Sequence[int] | Floats) -> Floats:
    """(2, lags): the middle 95% of the means of `sizes[lag]` placebos, by a seeded bootstrap."""
    random = np.random.default_rng(0)
    centres = mean(placebos)
    resampled = []
    deviations, counts = placebos - centres, np.sum(~np.isnan(placebos), axis=0)
    for lag, (centre, count, size) in enumerate(zip(centres, counts, sizes, strict=True)):
        if count < FEWEST_PLACEBOS or not size:
            resampled.append(np.empty(0))
            continue
        # On a stream that is mostly zero, one lag's placebos may all miss the rare values.
        values = present(deviations[:, max(lag - NEIGHBOURS, 0) : lag + NEIGHBOURS + 1])
        # A large sample's mean is near normal, so a smaller sample stands in for it, scaled down.
        drawn = min(int(size), 64)
        errors = values[random.integers(len(values), size=(RESAMPLES, drawn))].mean(axis=1)
        # The placebos' own mean is an estimate too, which widens the band.
        resampled.append(centre + errors * np.sqrt(drawn / size + drawn / count))
    return quantiles(resampled, [0.025, 0.975])


def contrast(episodes: Floats, placebos: Floats) -> float:
    """The mean square, over lags, of the standard errors between the two averages. Near 1 by chance."""
    gaps = (mean(episodes) - mean(placebos)) ** 2
    both = np.vstack((episodes, placebos))
    weights = sum(ratio(np.ones(1), np.sum(~np.isnan(each), axis=0)) for each in (episodes, placebos))
    scores = present(ratio(gaps, mean((both - mean(both)) ** 2) * weights))
    return float(scores.mean()) if len(scores) else 0.0


def _excess(xs: Floats, average: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The area between the band and the line, in steps fine enough to follow where they cross."""
    fine = np.linspace(xs[0], xs[-1], (len(xs) - 1) * (MOST_COLUMNS // len(xs)) + 1)
    line, lows, highs = (np.interp(fine, xs, each) for each in (average, low, high))
    return fine, np.clip(line, lows, highs), line
