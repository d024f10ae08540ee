"""Which pairs are retested, and when."""

import math
from collections.abc import Callable, Iterable

from eitestd.engine.pair import Pair
from eitestd.model.results import PairKey, State
from eitestd.model.times import SECOND

MapFunction = Callable[[Callable[[list[Pair]], None], list[list[Pair]]], Iterable[None]]

_MOST_PER_CALL = 1_000
_PAIRS_PER_TASK = 16


class Retester:
    def __init__(self) -> None:
        self._tested_at_s: dict[PairKey, float] = {}

    def run(self, pairs: Iterable[Pair], now_s: float | None, map_: MapFunction) -> int:
        due = [pair for pair in pairs if not pair.is_tested and pair.state is not State.STALE]
        if now_s is not None:
            due = [pair for pair in due if (now_s - self._last(pair)) * SECOND >= pair.monitor.retest_every]
            due = sorted(due, key=self._last)[:_MOST_PER_CALL]
            self._tested_at_s.update((pair.key, now_s) for pair in due)
        tasks = [due[i : i + _PAIRS_PER_TASK] for i in range(0, len(due), _PAIRS_PER_TASK)]
        list(map_(_retest, tasks))
        return len(due)

    def _last(self, pair: Pair) -> float:
        return self._tested_at_s.get(pair.key, -math.inf)


def _retest(pairs: list[Pair]) -> None:
    for pair in pairs:
        pair.retest()
