"""Each pair's series, in Prometheus's text format. A scrape writes and compresses only what has changed.

prometheus_client escapes and sorts the labels of every sample anew, which for a fleet takes seconds.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from eitestd.model.results import PairKey, PairResult, Results, State
from eitestd.model.times import SECOND
from eitestd.web.deflate import Piece, deflate

_SMALLEST = sys.float_info.min  # a p-value that underflowed would vanish from a log scale
_Q_VALUE, _STATE = "eitest_q_value", "eitest_coupling_state"
_GAUGES: dict[str, tuple[str, Callable[[PairResult], float | State | None] | None]] = {
    "eitest_adjusted_p_value": (
        "Adjusted p-value of the window. Absent while there is none; never 0.",
        lambda pair: None if pair.p_value is None else max(pair.p_value, _SMALLEST),
    ),
    _Q_VALUE: ("Benjamini-Hochberg q-value among the pairs of the monitor in the shard; never 0.", None),
    "eitest_evidence_ratio": (
        "Evidence for the next change of verdict, as a fraction of its threshold.",
        attrgetter("evidence"),
    ),
    "eitest_window_events": ("Episodes in the window.", attrgetter("events")),
    "eitest_effect_size": ("Size of the effect at the peak lag.", attrgetter("effect_size")),
    "eitest_effect_direction": (
        "1 where the event raises the level or spread, -1 where it lowers it, else 0.",
        attrgetter("direction"),
    ),
    "eitest_effect_in_spread": (
        "1 where the effect shows in the spread, 0 where it shows in the level.",
        lambda pair: None if pair.aspect is None else int(pair.aspect == "spread"),
    ),
    "eitest_peak_lag": ("Lag of the strongest effect, in steps.", attrgetter("peak_lag")),
    "eitest_last_transition_timestamp_seconds": (
        "Event time at which the pair entered its state.",
        lambda pair: pair.since_us / SECOND,
    ),
    _STATE: ("1 for the pair's current state, 0 for the others.", attrgetter("state")),
}
"""A metric's help, and how to get its value from a pair. A value of None leaves the series out."""
_HEADS = {name: deflate(f"# HELP {name} {it[0]}\n# TYPE {name} gauge\n") for name, it in _GAUGES.items()}
_STATE_ENDS = {now: [f',state="{state}"}} {int(state is now)}\n' for state in State] for now in State}


class PairMetrics:
    def __init__(self) -> None:
        self._chunks: dict[tuple[PairKey, ...], _Chunk] = {}

    def pieces(self, results: Results) -> Iterator[Piece]:
        # Each piece that is compressed hands over the GIL, so a larger fleet has larger chunks, not more.
        size = max(128, 1 << (len(results) // 256).bit_length())
        before, self._chunks = self._chunks, {}
        for part in results.parts:
            q_values = [None if math.isnan(q) else q for q in part.q_values().clip(_SMALLEST).tolist()]
            for start in range(0, len(part.pairs), size):
                pairs = part.pairs[start : start + size]
                keys = tuple(map(attrgetter("key"), pairs))
                chunk = self._chunks[keys] = before.get(keys) or _Chunk(keys)
                chunk.update(pairs, q_values[start : start + size])
        for name, head in _HEADS.items():
            yield head
            yield from (chunk.pieces[name] for chunk in self._chunks.values())


class _Chunk:
    """The lines of some pairs, kept only in compressed form, with the values that they were written from."""

    def __init__(self, keys: Sequence[PairKey]) -> None:
        self._labels = ['monitor="{}",site="{}",stream="{}"'.format(*map(_escape, key)) for key in keys]
        self._pairs: Sequence[PairResult] = ()
        self._values: dict[str, list[Any]] = {}
        self.pieces: dict[str, Piece] = {}

    def update(self, pairs: Sequence[PairResult], q_values: list[float | None]) -> None:
        columns: dict[str, list[Any]] = {_Q_VALUE: q_values}
        if pairs != self._pairs:
            columns |= {name: list(map(value, pairs)) for name, (_, value) in _GAUGES.items() if value}
        for name, values in columns.items():
            if values != self._values.get(name):
                self.pieces[name] = deflate("".join(_lines(name, zip(self._labels, values, strict=True))))
        self._pairs, self._values = pairs, self._values | columns


def _lines(name: str, samples: Iterator[tuple[str, Any]]) -> list[str]:
    if name == _STATE:
        return [f"{name}{{{labels}{end}" for labels, state in samples for end in _STATE_ENDS[state]]
    return [f"{name}{{{labels}}} {x}\n" for labels, x in samples if x is not None and math.isfinite(x)]


def _escape(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
