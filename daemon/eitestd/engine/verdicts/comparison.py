"""One real episode against its placebos."""

from typing import NamedTuple

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import Floats, Ints, Mask
from eitestd.engine.history import History, Singles
from eitestd.engine.verdicts.channels import LEAD, Channels
from eitestd.engine.verdicts.detectors import Rank
from eitestd.engine.verdicts.features import contrasts, standard_scores

_ENOUGH_PRESENT = 0.75


class Outcome(NamedTuple):
    nearby: Rank
    seasonal: Rank
    features: Floats
    """The real episode's, to learn from."""
    span_steps: float
    """How many steps the score's features read, on average."""
    has_gap: bool
    """The real episode lacks values just where the score looks."""
    is_flat: bool
    """The real episode is constant."""
    is_stuck: bool
    """So are the nearby placebos."""


class Comparer:
    def __init__(self, monitor: Monitor, width: int) -> None:
        self._monitor = monitor
        self._channels = Channels(monitor.kind, width)
        self.contrasts = contrasts(monitor.max_lag + 1 - monitor.min_lag, self._channels)

    def compare(
        self, history: History, step: int, nearby: Ints, seasonal: Ints, weights: Floats
    ) -> Outcome | None:
        """Rank the episode at `step` by a weighted sum of features. None if gaps leave nothing to compare."""
        episodes = self._read(history, np.concatenate(([step], nearby, seasonal)))
        is_present = ~np.isnan(episodes[:, :, 0])
        is_usable = is_present[:, LEAD:].sum(axis=1) > 0
        first_seasonal = np.count_nonzero(is_usable[: 1 + len(nearby)])
        if not is_usable[0] or first_seasonal == 1:
            return None
        episodes, is_present = episodes[is_usable], is_present[is_usable]
        features = standard_scores(self._channels.of(episodes), self.contrasts.runs)
        scores, importance = weights @ features, weights**2
        is_flat = _is_constant(episodes[0, LEAD - 1 :], is_present[0, LEAD - 1 :])
        return Outcome(
            nearby=Rank.among(scores[0], scores[1:first_seasonal]),
            seasonal=Rank.among(scores[0], scores[first_seasonal:]),
            features=features[:, 0],
            span_steps=float(importance @ self.contrasts.spans / max(importance.sum(), 1e-300)),
            has_gap=_has_gap(is_present, self.contrasts.runs[importance.argmax()]),
            is_flat=is_flat,
            is_stuck=is_flat and _is_constant(episodes[:first_seasonal], is_present[:first_seasonal]),
        )

    def _read(self, history: History, starts: Ints) -> Singles:
        episodes = history.read(starts - LEAD, LEAD + self._monitor.max_lag + 1)
        if self._monitor.min_lag:
            return np.delete(episodes, slice(LEAD, LEAD + self._monitor.min_lag), axis=1)
        return episodes


def _is_constant(values: Singles, is_present: Mask) -> bool:
    present = values[is_present]
    return bool((present == present[0]).all())


def _has_gap(is_present: Mask, feature: Ints) -> bool:
    if is_present[0].all():
        return False
    _, a, b, c, d = feature
    runs = (is_present[:, a:b], is_present[:, c:d])
    return any(run.size and run[0].mean() < _ENOUGH_PRESENT * run.mean() for run in runs)
