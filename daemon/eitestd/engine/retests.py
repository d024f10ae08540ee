"""Which pairs are retested, and when."""

import heapq
from collections.abc import Callable, Iterable
from operator import attrgetter

from eitestd.engine.pair import Pair
from eitestd.model.times import SECOND

MapFunction = Callable[[Callable[[list[Pair]], None], list[list[Pair]]], Iterable[None]]

_MOST_PER_CALL = 1_000
_PAIRS_PER_TASK = 16


def retest_due(untested: list[Pair], now_s: float | None, map_: MapFunction) -> list[Pair]:
    """Test those whose turn it is, and return them."""
    due = untested
    if now_s is not None:
        due = [pair for pair in due if (now_s - pair.tested_at_s) * SECOND >= pair.monitor.retest_every]
        due = heapq.nsmallest(_MOST_PER_CALL, due, key=attrgetter("tested_at_s"))
        for pair in due:
            pair.tested_at_s = now_s
    list(map_(_retest, [due[i : i + _PAIRS_PER_TASK] for i in range(0, len(due), _PAIRS_PER_TASK)]))
    return due


def _retest(pairs: list[Pair]) -> None:
    for pair in pairs:
        pair.retest()
