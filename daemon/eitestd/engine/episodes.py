"""Where episodes begin and end."""

from typing import NamedTuple

from eitestd.engine.arrays import Ints


class Episode(NamedTuple):
    """Lags 0..K after an event, or fewer when the next event or the end of the input came first."""

    step: int
    stop: int
    """The step after its last."""
    is_cut: bool

    @property
    def length(self) -> int:
        return self.stop - self.step


class Cutter:
    """Turns a site's events into finished episodes, as in line 3 of the paper's Algorithm 1."""

    SAVED = ("open",)

    def __init__(self, max_lag: int, overlap: bool) -> None:
        self.overlap = overlap
        self.full_length = max_lag + 1
        self.open: list[int] = []

    @property
    def open_until(self) -> int | None:
        """The step by which all open episodes are finished."""
        return self.open[-1] + self.full_length if self.open else None

    def advance(self, events: Ints, stop: int) -> list[Episode]:
        """The episodes that are finished once the steps before `stop`, with these events, have closed."""
        finished = []
        for event in events.tolist():
            if not self.overlap:
                finished += self.cut(event)
            self.open.append(event)
        while self.open and self.open[0] + self.full_length <= stop:
            step = self.open.pop(0)
            finished.append(Episode(step, step + self.full_length, is_cut=False))
        return finished

    def cut(self, stop: int) -> list[Episode]:
        """End every open episode before step `stop`."""
        ends = [(step, step + self.full_length) for step in self.open]
        self.open = []
        return [Episode(step, min(end, stop), is_cut=stop < end) for step, end in ends]
