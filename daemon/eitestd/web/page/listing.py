"""The overview's rows: searched, filtered, worst first, and a screen at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlencode

from eitestd.model.results import PairResult, Results, State

SCREEN_ROWS = 50
ORDER = (State.LOST, State.STALE, State.COUPLED, State.WARMING, State.UNCOUPLED)

_RANKS = {state: rank for rank, state in enumerate(ORDER)}


class Query(NamedTuple):
    """The overview's query parameters. An empty one does not filter."""

    q: str = ""
    state: str = ""
    monitor: str = ""
    site: str = ""
    page: str = ""

    @classmethod
    def of(cls, parameters: Mapping[str, str]) -> "Query":
        return cls(*(parameters.get(name, "") for name in cls._fields))

    def link(self, **changes: object) -> str:
        """The overview with some parameters changed, from its first screen unless one is given."""
        parameters = {**self._asdict(), "page": "", **changes}
        query = urlencode({name: value for name, value in parameters.items() if value}, errors="replace")
        return f"./?{query}" if query else "./"


@dataclass(frozen=True, slots=True)
class Listing:
    rows: Sequence[PairResult]
    """As `MonitorResults.pairs` has them. The table shows neither q-values nor last readings."""
    counts: Counter[State]
    """Of the pairs that pass every filter but the state's."""
    found: int
    screen: int
    screens: int

    @property
    def first_row(self) -> int:
        return (self.screen - 1) * SCREEN_ROWS + 1


def find_pairs(results: Results, **wanted: str) -> Iterator[PairResult]:
    """The whole results of the pairs with the given monitor, site, stream and state."""
    monitor, site, stream, state = map(wanted.get, ("monitor", "site", "stream", "state"))
    for part in (part for part in results.parts if monitor in (None, part.monitor)):
        for index, pair in enumerate(part.pairs):
            key = pair.key
            if stream in (None, key.stream) and site in (None, key.site) and state in (None, pair.state):
                yield part.whole(index)


def list_pairs(results: Results, query: Query) -> Listing:
    pairs = [pair for part in results.parts if query.monitor in ("", part.monitor) for pair in part.pairs]
    if query.site:
        pairs = [pair for pair in pairs if pair.key.site == query.site]
    for word in set(query.q.casefold().split()):
        pairs = [pair for pair in pairs if word in " ".join(pair.key).casefold()]
    counts = Counter(pair.state for pair in pairs)
    if query.state:
        pairs = [pair for pair in pairs if pair.state == query.state]
    screens = max(-(-len(pairs) // SCREEN_ROWS), 1)
    screen = min(_screen_number(query.page), screens)
    rows = sorted(pairs, key=_urgency)[(screen - 1) * SCREEN_ROWS : screen * SCREEN_ROWS]
    return Listing(rows, counts, len(pairs), screen, screens)


def _screen_number(text: str) -> int:
    try:
        return max(int(text), 1)
    except ValueError:
        return 1


def _urgency(pair: PairResult) -> tuple[int, int, tuple[str, ...]]:
    """Trouble is listed newest first. The rest go by name, so that rows stay put between refreshes."""
    is_trouble = pair.state is State.LOST or pair.state is State.STALE
    return _RANKS[pair.state], -pair.since_us if is_trouble else 0, pair.key
