"""What a rule sees, and what it must answer."""

from typing import Protocol

from eitestd.engine.episodes import Episode
from eitestd.engine.window import Window
from eitestd.results import State


class Subject(Protocol):
    """A pair at the moment one of its episodes finished. Nothing later is visible."""

    window: Window

    def p_value(self) -> float | None:
        """The window's p-value, tested now if it changed."""


class Verdict(Protocol):
    state: State
    """Any state but stale, which is a matter of data and not of coupling."""

    @property
    def events_needed(self) -> int:
        """Further events before the pair stops warming."""

    def observe(self, episode: Episode, subject: Subject) -> None:
        """Take in a finished episode that has at least one value."""
