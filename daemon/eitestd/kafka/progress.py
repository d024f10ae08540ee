"""How far a partition has been read, held against where it was seen to end."""

from collections import deque
from typing import Generic, TypeVar

Mark = TypeVar("Mark")

MOST_GOALS = 4


class Progress(Generic[Mark]):
    """A partition is read to its end when its position reaches an end offset, never by timeout."""

    def __init__(self, position: int) -> None:
        self.position = position
        self.cleared: Mark | None = None
        """The newest mark whose end offset was reached."""
        self._goals: deque[tuple[int, Mark]] = deque()

    def saw_end(self, end: int, mark: Mark) -> None:
        """Reaching `end` will clear the partition for `mark`."""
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
