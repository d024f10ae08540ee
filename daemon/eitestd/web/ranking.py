"""What a scan found, as rows for people and for programs."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass

from eitestd.config.monitors import Monitor
from eitestd.model.times import SECOND, format_duration
from eitestd.stats.arrays import Floats
from eitestd.stats.result import EITestResult

SIGNIFICANT_Q = 0.05

_EFFECTS = {
    ("level", 1): "higher",
    ("level", -1): "lower",
    ("spread", 1): "wider",
    ("spread", -1): "narrower",
}
_CHANGES = {
    ("level", 1): "rises",
    ("level", -1): "falls",
    ("spread", 1): "jumpier",
    ("spread", -1): "steadier",
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\uff1d", "\uff0b", "\uff0d", "\uff20")


@dataclass(frozen=True)
class RankedStream:
    site: str
    stream: str
    p_value: float | None
    q_value: float | None
    result: EITestResult
    episodes: Floats
    """(n, K+2, d), as in `PairDetail`."""
    labels: tuple[str, ...]

    @property
    def is_significant(self) -> bool:
        return self.q_value is not None and self.q_value < SIGNIFICANT_Q

    @property
    def finding(self) -> str:
        """How the stream differs at its peak lag, in a word, if that is to be believed."""
        if self.p_value is None:
            return "too few events"
        if not self.is_significant:
            return ""
        words = _CHANGES if self.result.signal == "change" else _EFFECTS
        return words.get((self.result.shows_in or "", self.result.direction), "differs")


@dataclass(frozen=True)
class Ranking:
    event: str
    """In words."""
    monitor: Monitor
    """Holds the settings that all streams share."""
    first_time_us: int
    last_time_us: int
    streams: Sequence[RankedStream]
    """Smallest p-value first."""

    @property
    def has_sites(self) -> bool:
        return len({each.site for each in self.streams}) > 1

    @property
    def method(self) -> str:
        monitor = self.monitor
        tests = " and ".join(sorted({str(each.result.options.test) for each in self.streams}))
        signal = {"level": "levels", "change": "changes", "both": "levels and changes"}[monitor.signal]
        lags = f"lags {monitor.min_lag} to {monitor.max_lag} in steps of {format_duration(monitor.step)}"
        return f"{tests} test of {signal}, {lags}, {monitor.adjust.capitalize()} adjustment"

    def records(self) -> list[dict[str, object]]:
        """One flat record a stream. Keys that `replay` also has mean the same."""
        return [
            {
                "rank": rank,
                "site": each.site,
                "stream": each.stream,
                "kind": each.result.options.kind,
                "events": each.result.n_events,
                "p_value": each.p_value,
                "q_value": each.q_value,
                "peak_lag": each.result.peak_lag,
                "effect_size": None if each.p_value is None else each.result.effect_size,
                "direction": None if each.p_value is None else each.result.direction,
                "aspect": each.result.shows_in,
                "shift": each.result.shift,
                "test": each.result.options.test,
                "signal": each.result.signal,
                "step_seconds": self.monitor.step / SECOND,
            }
            for rank, each in enumerate(self.streams, 1)
        ]

    def csv(self) -> str:
        records = self.records()
        text = io.StringIO()
        # With all text in quotes, a name is one cell also where the spreadsheet splits at semicolons.
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        text.write(",".join(records[0]) + "\n")
        writer.writerows(map(_never_a_formula, record.values()) for record in records)
        return text.getvalue()


def _never_a_formula(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
