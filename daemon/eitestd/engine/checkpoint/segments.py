"""Rings in a checkpoint, so that a save writes their new steps and few others.

Neighbouring rings are saved together, in a log of segments. Each save adds one with the steps that are new,
and joins it to the one before while that is no larger, so a log stays short and a step is written a few
times at most. A segment goes when its steps have left the rings.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eitestd.engine.arrays import NEVER, Ints
from eitestd.engine.checkpoint.saved import encode
from eitestd.engine.rings import Rings, Values
from eitestd.engine.tables import Records
from eitestd.stats.compiled import kernel

_RINGS_A_LOG = 256
_MOST_VALUES = 1 << 19
_STILL_NEEDED = 4
"""A segment is written again, smaller, when less than one in so many of its values are still needed."""


class Segment(NamedTuple):
    """For each ring of a log: its serial, and the first and the stop of its steps."""

    serials: Ints
    firsts: Ints
    stops: Ints
    size: int


class SegmentLogs:
    def __init__(self, rings: Rings) -> None:
        self.rings = rings
        self._logs: dict[int, dict[int, Segment]] = {}

    def update(self) -> Iterator[tuple[str, Segment, Callable[[], bytes]]]:
        """Every segment of a checkpoint made now: its name, itself, and a way to get its value."""
        for first in range(0, len(self.rings.table.rows), _RINGS_A_LOG):
            rings = self._block(first)
            log = self._logs[first] = _updated(self._logs.get(first, {}), rings)
            for number, segment in log.items():
                yield f"{first}/{number}", segment, partial(self._encode, rings, segment)

    def load(self, name: str, content: dict[str, Any]) -> Segment:
        """In order of their numbers, once the rings' table is there."""
        first, number = map(int, name.split("/"))
        values = content["values"]
        segment = self._logs.setdefault(first, {})[number] = Segment(
            content["serials"], content["firsts"], content["stops"], len(values)
        )
        self.rings.serial = max(self.rings.serial, int(segment.serials.max()))
        _copy(self.rings.values, self._block(first), segment[:3], content["widths"], values, True)
        return segment

    def _block(self, first: int) -> Records:
        rings = self.rings.table.blank.repeat(_RINGS_A_LOG)
        some = self.rings.table.rows[first : first + _RINGS_A_LOG]
        rings[: len(some)] = some
        rings["first"] = np.maximum(rings["first"], rings["stop"] - rings["span"])
        return rings

    def _encode(self, rings: Records, segment: Segment) -> bytes:
        values, widths = np.empty(segment.size, self.rings.values.dtype), rings["width"].copy()
        _copy(self.rings.values, rings, segment[:3], widths, values, False)
        return encode({**segment._asdict(), "widths": widths, "values": values})


def _updated(log: dict[int, Segment], rings: Records) -> dict[int, Segment]:
    number, saved = max(log, default=0), np.full(len(rings), NEVER)
    if log:
        serials, firsts, stops = (np.array(column) for column in list(zip(*log.values(), strict=True))[:3])
        stops = np.where(serials == rings["serial"], stops, NEVER)
        saved = stops.max(axis=0)
        needed = (stops - np.maximum(firsts, rings["first"])).clip(0) @ rings["width"]
        log = {
            key: old if count * _STILL_NEEDED >= old.size else _segment(rings, _firsts(old, rings), stop)
            for (key, old), count, stop in zip(log.items(), needed.tolist(), stops, strict=True)
            if count
        }
    while (is_new := (saved := np.maximum(saved, rings["first"])) < rings["stop"]).any():
        steps = max(_MOST_VALUES // int(rings["width"][is_new].sum()), 1)
        new = _segment(rings, saved, np.minimum(saved + steps, rings["stop"]))
        while log and log[max(log)].size <= min(2 * new.size - 1, _MOST_VALUES - new.size):
            new = _segment(rings, np.minimum(_firsts(log.pop(max(log)), rings), new.firsts), new.stops)
        number += 1
        log[number], saved = new, new.stops
    return log


def _firsts(segment: Segment, rings: Records) -> Ints:
    """Where it has nothing of a ring, the ring's stop."""
    has_steps = (segment.serials == rings["serial"]) & (segment.firsts < segment.stops)
    return np.where(has_steps, segment.firsts, rings["stop"])


def _segment(rings: Records, firsts: Ints, stops: Ints) -> Segment:
    firsts = np.minimum(np.maximum(firsts, rings["first"]), stops)
    return Segment(rings["serial"].copy(), firsts, stops, int((stops - firsts) @ rings["width"]))


@kernel
def _copy(
    arena: Values, rings: Records, segment: tuple[Ints, ...], widths: Ints, values: Values, to_rings: bool
) -> None:
    serials, firsts, stops = segment
    start = 0
    for i in range(len(rings)):
        ring, width = rings[i], widths[i]
        first = max(firsts[i], ring["first"])
        if serials[i] == ring["serial"] and first < stops[i]:
            size = ring["capacity"] * width
            at = (first - ring["zero"]) % ring["capacity"] * width
            for place in range(start + (first - firsts[i]) * width, start + (stops[i] - firsts[i]) * width):
                if to_rings:
                    arena[ring["offset"] + at] = values[place]
                else:
                    values[place] = arena[ring["offset"] + at]
                at = at + 1 if at + 1 < size else 0
        start += (stops[i] - firsts[i]) * width
