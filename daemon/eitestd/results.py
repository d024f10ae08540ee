"""What the engine hands to outputs. All of it is immutable, so it can cross threads."""

import hashlib
import json
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eitestd.config.monitors import Monitor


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
    direction: int | None = None
    """+1 where the event raises the stream's level or spread, -1 where it lowers it, 0 for neither."""
    aspect: str | None = None
    """Where the effect shows: `level` or `spread`."""
    q_value: float | None = None
    """The Benjamini-Hochberg q-value among the monitor's pairs."""
    evidence: float = 0.0
    """The evidence for the next change of verdict, as a fraction of its threshold."""
    evidence_events: int = 0
    """The events that `evidence` rests on; just after a change of verdict, those that decided it."""
    evidence_since_us: int | None = None
    """When the first of them happened."""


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

    @property
    def id(self) -> str:
        """The same for this transition after a restart, on another instance and in a replay."""
        identity = json.dumps([*self.pair.key, self.time_us, self.before, self.after])
        return hashlib.sha256(identity.encode()).hexdigest()[:24]


class Change(NamedTuple):
    """A past transition."""

    time_us: int
    before: State
    after: State


class TrailPoint(NamedTuple):
    """A pair's figures when an episode finished. Not every episode is followed by a test."""

    time_us: int
    p_value: float | None
    evidence: float


@dataclass(frozen=True, slots=True, eq=False)
class PairDetail:
    """What lies behind a pair's result.

    Episodes are (n, K+2, d), oldest first: the step before the event, then lags 0..K. NaN is missing, and d
    is 1 for a number.
    """

    pair: PairResult
    monitor: Monitor
    event_times_us: NDArray[np.int64]
    episodes: NDArray[np.float64]
    placebos: NDArray[np.float64]
    """Episodes of the same stream at times with no event. Empty where the rule keeps no history."""
    labels: tuple[str, ...]
    """A vector's streams, or the categories that an episode's values number."""
    pairwise: NDArray[np.float64]
    """(K+1, K+1) p-values, NaN where a pair of lags was not tested."""
    trail: tuple[TrailPoint, ...]
    changes: tuple[Change, ...]


class Drop(NamedTuple):
    """An example of a row that the engine refused."""

    reason: str
    site: str
    name: str
    time_us: int
    partition: str
