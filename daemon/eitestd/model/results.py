"""What the engine hands to outputs. All of it is immutable, so it can cross threads."""

import hashlib
import json
import math
from bisect import bisect_right
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlencode

import numpy as np
from numpy.typing import NDArray

from eitestd.model.times import format_time

if TYPE_CHECKING:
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


@dataclass(frozen=True, slots=True, eq=False)
class MonitorResults:
    """One monitor's pairs in one engine. The two figures that change without the pair are in columns."""

    monitor: str
    pairs: Sequence[PairResult]
    """Without `q_value`, and with an old `last_reading_us`. Each stays the same object until its pair
    changes, and so does the sequence until any does: what is made from them can be kept."""
    last_readings_us: NDArray[np.int64]
    q_values: Callable[[], NDArray[np.float64]]
    """NaN where there is none. Computed at the first call."""

    def whole(self, index: int) -> PairResult:
        q_value = float(self.q_values()[index])
        return replace(
            self.pairs[index],
            last_reading_us=int(self.last_readings_us[index]),
            q_value=None if math.isnan(q_value) else q_value,
        )

    def without(self, sites: Container[str]) -> "MonitorResults":
        kept = [i for i, pair in enumerate(self.pairs) if pair.key.site not in sites]
        q_values = self.q_values()[kept]
        return MonitorResults(
            self.monitor, [self.pairs[i] for i in kept], self.last_readings_us[kept], lambda: q_values
        )


class Results(Sequence[PairResult]):
    """Every pair at one moment. A pair's whole result is put together when it is asked for."""

    def __init__(self, parts: Iterable[MonitorResults] = ()) -> None:
        self.parts = tuple(parts)
        self._starts = list(accumulate((len(part.pairs) for part in self.parts), initial=0))

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[PairResult]:
        return (part.whole(index) for part in self.parts for index in range(len(part.pairs)))

    def __getitem__(self, index: Any) -> Any:
        place = range(len(self))[index]
        if isinstance(place, range):
            return [self[each] for each in place]
        part = bisect_right(self._starts, place) - 1
        return self.parts[part].whole(place - self._starts[part])


class ResultChanges(NamedTuple):
    """The pairs as they stand, and which of them differ from the last time that this was asked."""

    results: Results
    changed: list[PairResult]
    """New pairs, and those with a new state, episode or test. They have no `q_value`."""
    removed: list[PairKey]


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
    monitor: "Monitor"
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


_FIELDS = [field.name for field in fields(PairResult) if field.name != "key"]


def pair_json(pair: PairResult) -> dict[str, Any]:
    """Every field of the result. An instant, such as `since_us`, becomes `since` in ISO 8601."""
    document: dict[str, Any] = pair.key._asdict()
    for name in _FIELDS:
        value = getattr(pair, name)
        if name.endswith("_us"):
            document[name.removesuffix("_us")] = None if value is None else format_time(value)
        else:
            document[name] = value
    return document


def pair_link(key: PairKey, base_url: str = "") -> str:
    """The pair's page under `base_url`; without one, relative to any other page.

    Names go in the query, because proxies and browsers rewrite `/`, `%2F` and `..` in a path. Alert
    rules and dashboards build the same address from labels.
    """
    page = f"pair?{urlencode(key._asdict(), errors='replace')}"
    return f"{base_url.rstrip('/')}/{page}" if base_url else page
