"""A pair's recent past, for people to look at. Nothing is decided from it."""

import math

import numpy as np

from eitestd.engine.arrays import Floats, Ints
from eitestd.model.results import Change, State, TrailPoint

_POINTS = 192
_CHANGES = 32


class Trail:
    SAVED = __slots__ = ("changes", "figures", "times_us")

    def __init__(self) -> None:
        self.times_us: Ints = np.empty(0, np.int64)
        self.figures: Floats = np.empty((0, 2))
        """The p-value and the evidence at each time."""
        self.changes: list[tuple[int, str, str]] = []

    def add_point(self, time_us: int, evidence: float) -> None:
        self.times_us = np.concatenate((self.times_us[1 - _POINTS :], [time_us]))
        self.figures = np.concatenate((self.figures[1 - _POINTS :], [(math.nan, evidence)]))

    def note_test(self, p_value: float | None) -> None:
        """Give the newest point the p-value that it was still without."""
        if p_value is not None and len(self.figures) and math.isnan(self.figures[-1, 0]):
            self.figures[-1, 0] = p_value

    def add_change(self, time_us: int, before: State, after: State) -> None:
        self.changes = [*self.changes[1 - _CHANGES :], (time_us, before.value, after.value)]

    def points(self) -> tuple[TrailPoint, ...]:
        return tuple(
            TrailPoint(time_us, None if math.isnan(p_value) else p_value, evidence)
            for time_us, (p_value, evidence) in zip(
                self.times_us.tolist(), self.figures.tolist(), strict=True
            )
        )

    def transitions(self) -> tuple[Change, ...]:
        return tuple(Change(time_us, State(before), State(after)) for time_us, before, after in self.changes)
