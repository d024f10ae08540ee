"""A monitor's results, made anew only for the pairs that changed."""

import functools

import numpy as np

from eitestd.engine.arrays import NEVER, Floats, Ints
from eitestd.engine.kinds import numbered
from eitestd.engine.monitor import MonitorState
from eitestd.engine.pair import Pair
from eitestd.engine.tables import Table
from eitestd.model.results import MonitorResults, PairDetail, PairKey, PairResult
from eitestd.stats.adjust import q_values

_PLACEBO_EVENTS = 8
_MOST_PLACEBOS = 400


class Reporter:
    def __init__(self, state: MonitorState) -> None:
        self.state = state
        self._results: dict[int, PairResult] = {}
        self._columns = Table(p_value=np.nan, since_us=0)
        self._reported: dict[int, PairKey] = {}
        self._news: set[int] = set()
        state.unreported.update(state.pairs)
        self._numbers: Ints = np.empty(0, np.int64)
        self._gather()

    @property
    def reported(self) -> list[PairKey]:
        return list(self._reported.values())

    def results(self) -> MonitorResults:
        state = self.state
        if state.unreported:
            self._refresh()
        last = state.table["last"][self._numbers]
        last_us = np.where(
            last == NEVER, self._columns["since_us"][self._numbers], (last + 1) * state.monitor.step
        )
        return MonitorResults(state.monitor.name, self._pairs, last_us, self._q_values)

    def take_news(self) -> tuple[list[PairResult], list[PairKey]]:
        """Of what `results` has given since the last call: the pairs that changed, and those that went."""
        numbers, self._news = sorted(self._news), set()
        before = {self._reported.pop(number) for number in numbers if number in self._reported}
        changed = {number: self._results[number] for number in numbers if number in self._results}
        self._reported.update((number, result.key) for number, result in changed.items())
        return list(changed.values()), list(before)

    def detail(self, pair: Pair) -> PairDetail:
        state, window = self.state, pair.window
        results = self.results()
        index = int(np.flatnonzero(self._numbers == pair.number)[0])
        values, labels = labelled(state, pair, np.concatenate((window.values, _placebos(state, pair))))
        return PairDetail(
            pair=results.whole(index),
            monitor=pair.monitor,
            event_times_us=window.steps * pair.monitor.step,
            episodes=values[: len(window)],
            placebos=values[len(window) :],
            labels=labels,
            pairwise=window.test(pair.options).pairwise,
            trail=pair.trail.points(),
            changes=pair.trail.transitions(),
        )

    def _refresh(self) -> None:
        state, has_other_pairs = self.state, False
        self._columns.fit(len(state.table.rows))
        for number in sorted(state.unreported):
            has_other_pairs |= (number in state.pairs) != (number in self._results)
            if pair := state.pairs.get(number):
                result = self._results[number] = pair.result(int(state.table["last"][number]))
                self._columns.rows[number] = (
                    1,
                    np.nan if result.p_value is None else result.p_value,
                    pair.since_us,
                )
            else:
                self._results.pop(number, None)
        self._news |= state.unreported
        state.unreported.clear()
        if has_other_pairs:
            self._numbers = np.fromiter(self._results, np.int64)
        self._gather()

    def _gather(self) -> None:
        self._pairs = list(self._results.values())
        self._q_values = functools.cache(functools.partial(q_values, self._columns["p_value"][self._numbers]))


def labelled(state: MonitorState, pair: Pair, values: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Values as people read them: with a vector's components named, or categories numbered and named."""
    catalog, monitor = state.catalog, state.monitor
    if monitor.kind == "category":
        return numbered(values, catalog.labels[catalog.numbers[state.series_keys(pair.key)[0]]])
    return values, monitor.streams if monitor.kind == "vector" else ()


def _placebos(state: MonitorState, pair: Pair) -> Floats:
    row, (length, span) = state.table.rows[pair.number], state.spans
    if state.sequential is None or not len(pair.window):
        return np.empty((0, length, state.width))
    stream, events = int(row["stream"]), state.events(row["site_state"])
    stop = int(state.streams.table["stop"][stream])
    first = max(int(row["origin"]), stop - span)
    events = events[events >= first]
    steps = pair.window.steps[-_PLACEBO_EVENTS:].tolist()
    starts = np.unique(np.concatenate([state.sequential.placebo_steps(step, events, stop) for step in steps]))
    places = (starts[-_MOST_PLACEBOS:, None] + np.arange(length) - first).clip(0, stop - first + 1)
    history = state.streams.history.read(stream, first - 1, stop + 1).astype(np.float64)
    history[0] = np.nan
    placebos: Floats = history[places]
    return placebos[~np.isnan(placebos[:, :, 0]).all(axis=1)]
