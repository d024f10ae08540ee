"""Everything that lies behind a pair's result."""

import numpy as np

from eitestd.engine.pair import Pair
from eitestd.model.results import PairDetail, PairResult

_PLACEBO_EVENTS = 8
_MOST_PLACEBOS = 400


def pair_detail(pair: Pair, result: PairResult) -> PairDetail:
    window = pair.window
    starts = [pair.verdict.placebo_steps(step, pair) for step in window.steps[-_PLACEBO_EVENTS:].tolist()]
    placebos = pair.history.read(
        np.unique(np.concatenate([window.steps[:0], *starts]))[-_MOST_PLACEBOS:] - 1, pair.monitor.max_lag + 2
    )
    placebos = placebos[~np.isnan(placebos[:, :, 0]).all(axis=1)]
    values, labels = pair.stream.labelled(np.concatenate((window.values, placebos)))
    return PairDetail(
        pair=result,
        monitor=pair.monitor,
        event_times_us=window.steps * pair.monitor.step,
        episodes=values[: len(window)],
        placebos=values[len(window) :],
        labels=labels,
        pairwise=window.test(pair.options).pairwise,
        trail=pair.trail.points(),
        changes=pair.trail.transitions(),
    )
