"""What every rule answers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER
from eitestd.model.results import State

_WARM_EVENTS = 16
_STATES = tuple(State)


class Verdict(NamedTuple):
    state: State
    """Any but stale, which is a matter of data and not of coupling."""
    events_needed: int
    """Further events before the pair stops warming."""
    events: int = 0
    """The run of events behind `evidence`; just after a change of verdict, the run that decided it."""
    since_step: int = NEVER
    evidence: float = 0.0
    """The case for the next change of verdict, as a fraction of its threshold."""

    @classmethod
    def of(cls, judgement: Sequence[Any]) -> "Verdict":
        return cls(_STATES[judgement[0]], *judgement[1:])


def warm_events(monitor: Monitor) -> int:
    """After how many events a pair with no sign of coupling is called uncoupled."""
    return min(_WARM_EVENTS, monitor.window.events)
