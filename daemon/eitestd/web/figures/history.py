"""A pair's state, evidence and p-value over time."""

import math
import sys
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from eitestd.model.results import Change, PairResult, State, TrailPoint
from eitestd.web.figures.plot import Axis, Floats, Plot, Tick, legend, nothing, number, time_axis

_NEWS = (State.COUPLED, State.LOST)


def history_figure(
    pair: PairResult, trail: Sequence[TrailPoint], changes: Sequence[Change], *, has_evidence: bool = True
) -> Markup:
    """Three plots on one time axis, with each transition marked in all."""
    if not trail:
        return nothing("No episode has finished yet.")
    times_us = np.array([point.time_us for point in trail], np.float64)
    first_us, last_us = trail[0].time_us, max(trail[-1].time_us, pair.since_us, pair.last_reading_us)
    # Room for the name of a state that has only just begun.
    x = time_axis(first_us, max(last_us, pair.since_us + (last_us - first_us) // 6))
    bare = Axis(x.start, x.end)
    shown = [change for change in changes if change.time_us >= first_us]

    states = Plot(bare, Axis(0, 1))
    starts = [(first_us, shown[0].before if shown else pair.state), *((c.time_us, c.after) for c in shown)]
    for (start, state), end in zip(starts, [*(c.time_us for c in shown), x.end], strict=True):
        states.banner(state, start, end, state)

    ticks = [Tick(0, "0"), Tick(0.5, "50%"), Tick(1, "100%")]
    evidence = Plot(bare, Axis(0, 1.04, ticks, "evidence for the next change of verdict"))
    xs, ys = _sawtooth(trail, shown)
    evidence.band("excess", xs, np.zeros_like(ys), ys)
    evidence.line("trail", xs, ys)

    logs = np.log10([np.nan if p.p_value is None else max(p.p_value, sys.float_info.min) for p in trail])
    tested = ~np.isnan(logs)
    p_values = Plot(x, _log_axis(float(logs[tested].min(initial=-2))))
    p_values.line("trail", times_us[tested], logs[tested])
    p_values.dots("point", times_us, logs)

    for plot in (evidence, p_values):
        for change in shown:
            plot.segments(
                f"transition {change.after}", change.time_us, plot.y.start, change.time_us, plot.y.end
            )
    return (
        states.render(f"States in turn: {', '.join(state for _, state in starts)}", "strip")
        + (evidence.render("Evidence after each event", "low") if has_evidence else "")
        + p_values.render(
            "The window's p-value over time, on a log scale", "low" if has_evidence else "short"
        )
        + legend([("transition", "transition")] if shown else [])
    )


def _sawtooth(trail: Sequence[TrailPoint], changes: Sequence[Change]) -> tuple[Floats, Floats]:
    """The trail has evidence for the next change, so the full measure that decided each one is put back."""
    decided = {change.time_us for change in changes if change.after in _NEWS and change.before != State.STALE}
    points: list[tuple[int, float]] = []
    for point in trail:
        if point.time_us in decided:
            points.append((point.time_us, 1.0))
        points.append((point.time_us, point.evidence))
    xs, ys = np.array(points, np.float64).T
    return xs, ys


def _log_axis(lowest: float) -> Axis:
    stride = math.ceil(-lowest / 3)
    powers = range(0, math.floor(lowest) - 1, -stride)
    ticks = [Tick(power, number(10.0**power) if power > -3 else f"1e{power}") for power in powers]
    return Axis(math.floor(lowest) * 1.05, -lowest * 0.05, ticks, "p-value of the window")
