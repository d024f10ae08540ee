"""Each pair's series, in Prometheus's text format.

They are written here, not by prometheus_client: it escapes and sorts the labels of every sample anew, which
for a fleet holds the interpreter for seconds on each scrape.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from eitestd.model.results import PairKey, PairResult, State
from eitestd.model.times import SECOND

STATE_METRIC = "eitest_coupling_state"


class PairGauge(NamedTuple):
    name: str
    help: str
    value: Callable[[PairResult], float | None]
    """None leaves the series out."""


def _above_zero(p_value: float | None) -> float | None:
    """A p-value that underflowed would vanish from a log scale."""
    return None if p_value is None else max(p_value, sys.float_info.min)


PAIR_GAUGES = (
    PairGauge(
        "eitest_adjusted_p_value",
        "Adjusted p-value of the window. Absent while there is none; never 0.",
        lambda pair: _above_zero(pair.p_value),
    ),
    PairGauge(
        "eitest_q_value",
        "Benjamini-Hochberg q-value among the pairs of the monitor in the shard; never 0.",
        lambda pair: _above_zero(pair.q_value),
    ),
    PairGauge(
        "eitest_evidence_ratio",
        "Evidence for the next change of verdict, as a fraction of its threshold.",
        lambda pair: pair.evidence,
    ),
    PairGauge("eitest_window_events", "Episodes in the window.", lambda pair: pair.events),
    PairGauge("eitest_effect_size", "Size of the effect at the peak lag.", lambda pair: pair.effect_size),
    PairGauge(
        "eitest_effect_direction",
        "1 where the event raises the level or spread, -1 where it lowers it, else 0.",
        lambda pair: pair.direction,
    ),
    PairGauge(
        "eitest_effect_in_spread",
        "1 where the effect shows in the spread, 0 where it shows in the level.",
        lambda pair: None if pair.aspect is None else int(pair.aspect == "spread"),
    ),
    PairGauge("eitest_peak_lag", "Lag of the strongest effect, in steps.", lambda pair: pair.peak_lag),
    PairGauge(
        "eitest_last_transition_timestamp_seconds",
        "Event time at which the pair entered its state.",
        lambda pair: pair.since_us / SECOND,
    ),
)


def pair_families(pairs: Sequence[PairResult]) -> Iterator[bytes]:
    """The text of one metric after another."""
    labelled = [(_labels(pair.key), pair) for pair in pairs]
    for name, help_, value_of in PAIR_GAUGES:
        lines = [
            f"{name}{{{labels}}} {value}\n"
            for labels, pair in labelled
            if (value := value_of(pair)) is not None and math.isfinite(value)
        ]
        yield _family(name, help_, lines)
    states = [(state, f',state="{state}"}} ') for state in State]
    lines = [
        f"{STATE_METRIC}{{{labels}{label}{'1' if state is pair.state else '0'}\n"
        for labels, pair in labelled
        for state, label in states
    ]
    yield _family(STATE_METRIC, "1 for the pair's current state, 0 for the others.", lines)


def _family(name: str, help_: str, lines: list[str]) -> bytes:
    return f"# HELP {name} {help_}\n# TYPE {name} gauge\n{''.join(lines)}".encode(errors="replace")


def _labels(key: PairKey) -> str:
    return f'monitor="{_escape(key.monitor)}",site="{_escape(key.site)}",stream="{_escape(key.stream)}"'


def _escape(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
