"""What `parse_value` and `parse_time` give, for a column of parsed JSON at once."""

import math
from datetime import datetime
from itertools import count
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from eitestd.formats.timestamps import (
    LOCAL_EPOCH,
    MICROSECONDS_BELOW,
    MILLISECONDS_BELOW,
    SECONDS_BELOW,
    LocalTime,
    steady_offset,
)
from eitestd.formats.values import parse_value
from eitestd.model.times import MILLISECOND, SECOND

EXACT_BELOW_US = 2**32 * SECOND
"""Up to here, seconds in a float hold every microsecond."""


class Cells(NamedTuple):
    objects: NDArray[np.object_]
    type_ids: NDArray[np.intp]

    @classmethod
    def of(cls, cells: list[object]) -> "Cells":
        # An array of objects holds their addresses, and integers compare many times faster than objects.
        types = np.fromiter(map(type, cells), object, len(cells))
        return cls(np.fromiter(cells, object, len(cells)), np.frombuffer(types.tobytes(), np.intp))

    def are(self, one: type, other: type | None = None) -> NDArray[np.bool_]:
        return (self.type_ids == id(one)) | (self.type_ids == id(other))  # type: ignore[no-any-return]

    def values(self, places: NDArray[np.intp]) -> tuple[NDArray[np.float64], NDArray[np.object_] | None]:
        """The number and the text of the cells at these places. A list or an object gives a gap."""
        values, is_word = self._numbers(places), self.are(str, bool)[places]
        if not is_word.any():
            return values, None
        words, ids = _distinct(self.objects[places[is_word]].tolist())
        numbers, texts = zip(*map(parse_value, words), strict=True)
        values[is_word] = np.array(numbers)[ids]
        if not any(texts):
            return values, None
        every_text = np.empty(len(places), object)
        every_text[is_word] = np.array(texts, object)[ids]
        return values, every_text

    def times_us(self, places: NDArray[np.intp], local: LocalTime | None) -> NDArray[np.float64]:
        """NaN for a time that needs a closer look. Only those under EXACT_BELOW_US are to be trusted."""
        times_us, is_text = self._numbers(places), self.are(str)[places]
        if not is_text.all():
            size = np.abs(times_us)
            times_us[size < SECONDS_BELOW] *= SECOND
            times_us[(size >= SECONDS_BELOW) & (size < MILLISECONDS_BELOW)] *= MILLISECOND
            is_ns = (size > MICROSECONDS_BELOW) & (size < 2**62)
            times_us[is_ns] = self.objects[places[is_ns]].astype(np.int64) // 1_000
        if is_text.any():
            texts, ids = _distinct(self.objects[places[is_text]].tolist())
            times_us[is_text] = _seconds(texts, local)[ids] * SECOND
        return np.rint(times_us)

    def _numbers(self, places: NDArray[np.intp]) -> NDArray[np.float64]:
        numbers, is_number = np.full(len(places), np.nan), self.are(float, int)[places]
        found = self.objects[places[is_number]]
        try:
            numbers[is_number] = found.astype(np.float64)
        except OverflowError:
            numbers[is_number] = [parse_value(number)[0] for number in found]
        numbers[np.isinf(numbers)] = np.nan
        return numbers


def _distinct(cells: list[Any]) -> tuple[list[Any], NDArray[np.intp] | slice]:
    """The different cells and each one's place among them, unless most are different."""
    ids = dict.fromkeys(cells, 0)
    if 2 * len(ids) > len(cells):
        return cells, slice(None)
    ids.update(zip(list(ids), count()))
    return list(ids), np.fromiter(map(ids.__getitem__, cells), np.intp, len(cells))


def _seconds(texts: list[str], local: LocalTime | None) -> NDArray[np.float64]:
    try:
        times = msgspec.convert(texts, list[datetime])
    except ValueError:
        if not (half := len(texts) // 2):
            return np.array([np.nan])
        return np.concatenate([_seconds(texts[:half], local), _seconds(texts[half:], local)])
    seconds = [time.timestamp() if time.tzinfo else _local_seconds(time, local) for time in times]
    return np.fromiter(seconds, np.float64, len(seconds))


def _local_seconds(time: datetime, local: LocalTime | None) -> float:
    clock = time - LOCAL_EPOCH
    offset = steady_offset(local.zone, clock.days * 24 + time.hour) if local else None
    return math.nan if offset is None else (clock - offset).total_seconds()
