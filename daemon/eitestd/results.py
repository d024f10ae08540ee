"""What the engine hands to outputs. All of it is immutable, so it can cross threads."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    WARMING = "warming"
    UNCOUPLED = "uncoupled"
    COUPLED = "coupled"
    LOST = "lost"
    STALE = "stale"


class PairKey(NamedTuple):
    monitor: str
    site: str
    stream: str


@dataclass(frozen=True, slots=True)
class PairResult:
    """A pair as it stands. The test's figures are None while it has too few events or is stale."""

    key: PairKey
    state: State
    since_us: int
    """Event time at which the pair entered `state`."""
    previous: State | None
    """The state before this one."""
    events: int
    """Episodes in the window."""
    events_needed: int
    """Further events before a warming pair gets a verdict."""
    last_reading_us: int
    """End of the newest step that has a value."""
    p_value: float | None = None
    peak_lag: int | None = None
    effect_size: float | None = None


@dataclass(frozen=True, slots=True)
class Transition:
    """A change of a pair's state."""

    before: State
    pair: PairResult
    """The pair just after the change."""

    @property
    def after(self) -> State:
        return self.pair.state

    @property
    def time_us(self) -> int:
        return self.pair.since_us


class Drop(NamedTuple):
    """An example of a row that the engine refused."""

    reason: str
    site: str
    name: str
    time_us: int
    partition: str
