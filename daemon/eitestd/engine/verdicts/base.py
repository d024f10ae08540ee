"""What a rule sees, and what it must answer."""

from typing import ClassVar, NamedTuple, Protocol

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import Ints
from eitestd.engine.episodes import Episode
from eitestd.engine.history import History
from eitestd.engine.window import Window
from eitestd.model.results import State

_WARM_EVENTS = 16


class Evidence(NamedTuple):
    fraction: float = 0.0
    """Of the threshold, from 0 to 1."""
    events: int = 0
    """The run of events behind it; just after a change of verdict, the run that decided it."""
    since_step: int | None = None


class Subject(Protocol):
    """A pair at the moment one of its episodes finished. Nothing later is visible."""

    window: Window
    history: History
    """The stream up to the episode's end, as far back as `history_steps` asked."""

    @property
    def events(self) -> Ints:
        """The steps of the site's events in the history's span, rising."""

    def p_value(self) -> float | None:
        """The window's p-value, tested now if it changed."""


class Verdict(Protocol):
    SAVED: ClassVar[tuple[str, ...]]
    """The attributes that a checkpoint holds: see `engine.saved`."""

    state: State
    """Any state but stale, which is a matter of data and not of coupling."""

    @property
    def events_needed(self) -> int:
        """Further events before the pair stops warming."""

    @property
    def evidence(self) -> Evidence:
        """The case for the next change of verdict."""

    def placebo_steps(self, step: int, subject: Subject) -> Ints:
        """Where the placebo episodes of an event at `step` begin. Changes nothing."""

    def observe(self, episode: Episode, subject: Subject) -> None:
        """Take in a finished episode that has at least one value."""


def warm_events(monitor: Monitor) -> int:
    """After how many events a pair with no sign of coupling is called uncoupled."""
    return min(_WARM_EVENTS, monitor.window.events)
