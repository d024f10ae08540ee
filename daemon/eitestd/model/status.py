"""What the daemon knows of itself. The service writes it and outputs read it, both on the event loop."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from prometheus_client import Histogram

from eitestd.model.faults import Fault, FaultKind, Sensor, SensorKey, Standing
from eitestd.model.results import Results, State
from eitestd.model.runtime import log

PROBLEM_KINDS = (
    "checkpoint",
    "damaged_checkpoint",
    "reload",
    "partition_counts",
    "partitioning",
    "no_match",
    "delivery",
    "dead_letters",
    "limit",
)
RECENT_REJECTS = 50
TEST_DURATION_BUCKETS_S = (0.0005, 0.002, 0.01, 0.05, 0.25, 1.0, 5.0)


class RejectExample(NamedTuple):
    seen_us: int
    reason: str
    fields: dict[str, str | int]
    """Where it came from and what it held, as far as known: topic, partition, offset, detail, message, ..."""


def _test_durations() -> Histogram:
    return Histogram(
        "eitest_test_duration_seconds",
        "Time that one retest of a window took.",
        buckets=TEST_DURATION_BUCKETS_S,
        registry=None,
    )


@dataclass
class Status:
    url: str = ""
    """Where HTTP is served."""
    waiting_for: str | None = "input"
    """Why the daemon is not ready; None when it is."""
    is_healthy: bool = True
    is_restoring: bool = False
    """Whether an instance that runs alone has yet to learn its pairs. A scrape would resolve their alerts."""
    caught_up: bool = False
    """Whether `results` take in all that was produced until a few seconds ago."""
    results: Results = field(default_factory=Results)
    """Replaced whole and never changed, so another thread may read it."""
    faults: Mapping[SensorKey, Fault] = field(default_factory=dict)
    """The open ones. Replaced whole when one changes, and the same object until then."""
    mentioned: Mapping[SensorKey, Sensor] = field(default_factory=dict)
    """The sensors that open faults name, for their friendly names and units. Replaced with `faults`."""
    last_events_us: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """By monitor and site. Replaced whole, and in a large fleet up to a minute old."""
    standings: Mapping[Standing, int] = field(default_factory=dict)
    """How many sensors have each. As fresh as `last_events_us`."""
    passed_over: Mapping[str, int] = field(default_factory=dict)
    """By monitor, the steps that met its event rule but were taken for spikes or the end of an outage."""
    newest_time_us: int | None = None
    shards: Sequence[int] = ()
    """The shards that this instance owns."""
    checkpoint_us: int | None = None
    """When the shard with the oldest checkpoint was last saved."""
    problems: dict[str, str] = field(default_factory=dict)
    """What needs an operator: one plain sentence for each kind of PROBLEM_KINDS that is present."""
    matched: int = 0
    unmatched: int = 0
    records: Counter[str] = field(default_factory=Counter)
    """By topic."""
    lag: dict[tuple[str, int], int] = field(default_factory=dict)
    """Unread records, by topic and partition."""
    missing_topics: Sequence[str] = ()
    rejected: Counter[str] = field(default_factory=Counter)
    """By reason."""
    dead_letters: dict[str, int] = field(default_factory=dict)
    """How many were `sent` and `dropped`. Empty without a dead-letter topic."""
    recent_rejects: deque[RejectExample] = field(default_factory=lambda: deque(maxlen=RECENT_REJECTS))
    transitions: Counter[tuple[str, State]] = field(default_factory=Counter)
    """By monitor and the state entered."""
    faults_opened: Counter[FaultKind] = field(default_factory=lambda: Counter(dict.fromkeys(FaultKind, 0)))
    """By the kind that each had at first."""
    test_durations: Histogram = field(default_factory=_test_durations)


class Health:
    """Tells the status what the daemon is waiting for, and what needs an operator."""

    def __init__(self, status: Status) -> None:
        self._status = status
        self._waits: dict[str, str] = {}

    def waiting(self, purpose: str, what: str | None) -> None:
        """The daemon is ready once no purpose waits for anything."""
        if what is None:
            self._waits.pop(purpose, None)
        else:
            self._waits[purpose] = what
        self._status.waiting_for = " and ".join(dict.fromkeys(self._waits.values())) or None

    def problem(self, kind: str, sentence: str | None) -> None:
        """Raise a problem or, with None, end it. Only its beginning and end are logged."""
        problems = self._status.problems
        if sentence is not None:
            if kind not in problems:
                log.error("problem", kind=kind, detail=sentence)
            problems[kind] = sentence
        elif problems.pop(kind, None) is not None:
            log.info("problem is over", kind=kind)
