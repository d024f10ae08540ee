"""How far a partition has been read, held against where it was seen to end."""

from collections import deque
from typing import Generic, TypeVar

Mark = TypeVar("Mark")

MOST_GOALS = 4


class Progress(Generic[Mark]):
    """A partition is read to its end when its position reaches an end offset, never by timeout."""

    def __init__(self, position: int, now_s: float) -> None:
        self.position = position
        self.end: int | None = None
        self.busy_s = now_s
        """When it last moved, or had no reason to."""
        self.cleared: Mark | None = None
        """The newest mark whose end offset was reached."""
        self._goals: deque[tuple[int, Mark]] = deque()

    @property
    def lag(self) -> int:
        return max(0, (self.end or 0) - self.position)

    def move_to(self, position: int, now_s: float) -> None:
        if position != self.position:
            self.position = position
            self.busy_s = now_s

    def saw_end(self, end: int, mark: Mark, now_s: float) -> None:
        """Reaching `end` will clear the partition for `mark`."""
        if not self.lag:
            self.busy_s = now_s
        self.end = end
        while self._goals and self._goals[-1][0] >= end:
            self._goals.pop()
        # Older goals stay, or a reader that is always a little behind would never reach one.
        if len(self._goals) == MOST_GOALS:
            self._goals.pop()
        self._goals.append((end, mark))

    def take_cleared(self) -> Mark | None:
        """The newest mark that the partition has become clear for since the last call."""
        mark = None
        while self._goals and self._goals[0][0] <= self.position:
            self.cleared = mark = self._goals.popleft()[1]
        return mark
