"""A first `monitors` block for what `peek` found."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import yaml

from eitestd.formats.inventory import Series
from eitestd.model.times import parse_duration

_MOST_MONITORS = 3
_MOST_LISTED = 12
_STEPS = "1ms 10ms 100ms 1s 5s 10s 15s 30s 1m 2m 5m 10m 15m 30m 1h"
_JITTER = 0.05
_TO_FILL_IN = (
    "  - name: my_monitor",
    "    event: {name: my_event}  # no site in the sample has both an event and a numeric stream",
    '    streams: ["*"]',
)


def starter_monitors(found: Sequence[Series]) -> str:
    lines: list[str] = []
    names: set[str] = set()
    for source, rule, why in _event_rules(found):
        sites = set(source.sites)
        streams = [
            other
            for other in found
            if other.kind in ("number", "counter") and other is not source and sites.intersection(other.sites)
        ]
        name = re.sub(r"\W+", "_", source.name.partition("{")[0]).strip("_") or "event"
        if not streams or name in names:
            continue
        names.add(name)
        lines += [f"  - name: {_scalar(name)}", f"    event: {{{rule}}}  # {why}"]
        lines += _names("streams", streams) if len(streams) <= _MOST_LISTED else ['    streams: ["*"]']
        lines += _names("counters", [stream for stream in streams if stream.kind == "counter"])
        lines += [f"    step: {_step(streams)}", "    max_lag: 30  # steps after each event"]
        if len(names) == _MOST_MONITORS:
            break
    return "\n".join(["monitors:", *(lines or _TO_FILL_IN)])


def _event_rules(found: Sequence[Series]) -> Iterator[tuple[Series, str, str]]:
    """The likeliest first. What is rare makes a better event than what comes with every message."""
    for each in sorted((each for each in found if each.kind == "event"), key=lambda each: each.count):
        yield each, f"name: {_scalar(each.name)}", f"{each.count:,} in the sample"
    moving = sorted((each for each in found if each.changes), key=lambda each: -each.changes)
    for each in moving:
        if each.kind == "switch":
            yield _to_rarest_state(each)
    numeric = [each for each in moving if each.kind == "number"]
    is_bursty = {each.name: _is_bursty(each) for each in numeric}
    for each in numeric:
        if is_bursty[each.name]:
            low, high = each.numbers.min(), each.numbers.max()
            yield each, _above(each, low + (high - low) / 10), "it rests near its lowest, then bursts"
    for each in moving:
        if each.kind == "category":
            yield _to_rarest_state(each)
    for each in found:
        if each.kind == "switch" and not each.changes:
            yield _to_rarest_state(each)
    if not any(is_bursty.values()) and all(each.kind not in ("event", "switch") for each in found):
        for each in numeric[:1]:
            yield each, _above(each, float(np.quantile(each.numbers, 0.9))), "a guess: its top tenth"


def _to_rarest_state(each: Series) -> tuple[Series, str, str]:
    on = [word for word in each.words if word.lower() == "on"]
    state = on[0] if on else each.words.most_common()[-1][0]
    return (
        each,
        f"stream: {_scalar(each.name)}, to: {_scalar(state)}",
        f"{each.changes:,} changes in the sample",
    )


def _is_bursty(each: Series) -> bool:
    low, middle, high = np.quantile(each.numbers, [0, 0.5, 1])
    return bool(middle - low < (high - low) / 10 and abs(low) < high / 10)


def _above(each: Series, level: float) -> str:
    return f"stream: {_scalar(each.name)}, above: {float(f'{level:.3g}'):g}"


def _step(streams: Sequence[Series]) -> str:
    """Long enough for most streams to report in every step. A held stream has a value in any."""
    every_us = [each.every_us for each in streams if each.every_us and not each.change_only]
    if not every_us:
        return "1m"
    usual_us = sorted(every_us)[len(every_us) // 2] * (1 - _JITTER)
    return next((step for step in _STEPS.split() if parse_duration(step) >= usual_us), "1d")


def _names(key: str, streams: Sequence[Series]) -> list[str]:
    return [f"    {key}:", *(f"      - {_scalar(each.name)}" for each in streams)] if streams else []


def _scalar(text: str) -> str:
    """The text as YAML that the config's loader reads back unchanged."""
    if re.fullmatch(r"[A-Za-z][\w.-]*", text, re.ASCII) and yaml.safe_load(text) == text:
        return text
    text = text.replace("${", "$${")
    return yaml.safe_dump(text, default_style='"', allow_unicode=text.isprintable(), width=1 << 30).strip()
