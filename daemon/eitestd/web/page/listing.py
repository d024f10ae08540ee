"""The overview's rows: searched, filtered, worst first and paged."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlencode

from eitestd.model.results import PairResult, State

PAGE_ROWS = 50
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
        """The overview with some parameters changed, from its first page unless one is given."""
        parameters = {**self._asdict(), "page": "", **changes}
        query = urlencode({name: value for name, value in parameters.items() if value}, errors="replace")
        return f"./?{query}" if query else "./"


@dataclass(frozen=True, slots=True)
class Listing:
    rows: Sequence[PairResult]
    counts: Counter[State]
    """Of the pairs that pass every filter but the state's."""
    found: int
    page: int
    pages: int

    @property
    def first_row(self) -> int:
        return (self.page - 1) * PAGE_ROWS + 1


def list_pairs(pairs: Sequence[PairResult], query: Query) -> Listing:
    if query.monitor:
        pairs = [pair for pair in pairs if pair.key.monitor == query.monitor]
    if query.site:
        pairs = [pair for pair in pairs if pair.key.site == query.site]
    for word in set(query.q.casefold().split()):
        pairs = [pair for pair in pairs if word in " ".join(pair.key).casefold()]
    counts = Counter(pair.state for pair in pairs)
    if query.state:
        pairs = [pair for pair in pairs if pair.state == query.state]
    pages = max(-(-len(pairs) // PAGE_ROWS), 1)
    page = min(_page_number(query.page), pages)
    rows = sorted(pairs, key=_urgency)[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]
    return Listing(rows, counts, len(pairs), page, pages)


def _page_number(text: str) -> int:
    try:
        return max(int(text), 1)
    except ValueError:
        return 1


def _urgency(pair: PairResult) -> tuple[int, int, tuple[str, ...]]:
    """Trouble is listed newest first. The rest go by name, so that rows stay put between refreshes."""
    is_trouble = pair.state is State.LOST or pair.state is State.STALE
    return _RANKS[pair.state], -pair.since_us if is_trouble else 0, pair.key
