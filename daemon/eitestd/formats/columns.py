"""What `parse_value` and `parse_time` give, for a column of leaves at once."""

import asyncio
import contextlib
from datetime import MAXYEAR, MINYEAR, datetime
from itertools import count

import msgspec
import numpy as np
from numpy.typing import NDArray

from eitestd.formats.leaves import NUMBER, STRING, Bytes, Ints, Leaves
from eitestd.formats.timestamps import (
    LOCAL_EPOCH,
    MICROSECONDS_BELOW,
    MILLISECONDS_BELOW,
    SECONDS_BELOW,
    LocalTime,
    steady_offset,
)
from eitestd.formats.values import parse_value
from eitestd.model.times import EPOCH, HOUR, MILLISECOND, SECOND
from eitestd.stats.compiled import bare_kernel

Floats = NDArray[np.float64]

EXACT_BELOW_US = 2**32 * SECOND
"""Up to here, seconds in a float hold every microsecond."""

_parse = msgspec.json.Decoder().decode
_parse_times = msgspec.json.Decoder(list[datetime]).decode


def values_at(leaves: Leaves, places: Ints) -> tuple[Floats, NDArray[np.object_] | None]:
    """The number and the text of each."""
    kinds = leaves.kinds[places]
    values, is_word = _numbers(leaves, places, kinds), kinds >= STRING
    if not is_word.any():
        return values, None
    words = _parse(leaves.as_list(places[is_word]))
    distinct = dict(zip(dict.fromkeys(words), count()))
    ids = np.fromiter(map(distinct.__getitem__, words), np.intp, len(words))
    numbers, texts = zip(*map(parse_value, distinct), strict=True)
    values[is_word] = np.array(numbers)[ids]
    if not any(texts):
        return values, None
    every_text = np.empty(len(places), object)
    every_text[is_word] = np.array(texts, object)[ids]
    return values, every_text


def times_at(leaves: Leaves, places: Ints, local: LocalTime | None) -> Floats:
    """In µs; NaN for a time that needs a closer look. Only those under EXACT_BELOW_US are to be trusted."""
    kinds = leaves.kinds[places]
    times_us, is_text = _numbers(leaves, places, kinds), kinds == STRING
    if not is_text.all():
        size = np.abs(times_us)
        times_us[size < SECONDS_BELOW] *= SECOND
        times_us[(size >= SECONDS_BELOW) & (size < MILLISECONDS_BELOW)] *= MILLISECOND
        if (is_ns := (size > MICROSECONDS_BELOW) & (size < 2**62)).any():
            exact = _parse(leaves.as_list(places[is_ns]))
            times_us[is_ns] = np.fromiter(exact, np.int64, len(exact)) // 1_000
    if is_text.any():
        times_us[is_text] = _texts_us(leaves, places[is_text], local)
    return np.rint(times_us)


def _numbers(leaves: Leaves, places: Ints, kinds: Ints) -> Floats:
    numbers, is_number = np.full(len(places), np.nan), kinds == NUMBER
    if is_number.any():
        parsed = _parse(leaves.as_list(places[is_number]))
        numbers[is_number] = np.fromiter(parsed, np.float64, len(parsed))
    return numbers


def _texts_us(leaves: Leaves, places: Ints, local: LocalTime | None) -> Floats:
    try:
        times_us = _instants_us(times := _parse_times(leaves.as_list(places)))
    except (ValueError, OverflowError):
        times_us = _instants_us(times := list(map(_any_time, _parse(leaves.as_list(places)))))
    if local is not None and len(rest := np.flatnonzero(np.isnan(times_us))):
        rest = rest[[times[i].tzinfo is None for i in rest.tolist()]]
        clocks_us = _instants_us([EPOCH + (times[i] - LOCAL_EPOCH) for i in rest.tolist()])
        hours, ids = np.unique(clocks_us // HOUR, return_inverse=True)
        offsets = [None if np.isnan(hour) else steady_offset(local.zone, int(hour)) for hour in hours]
        offsets_s = np.array([np.nan if offset is None else offset.total_seconds() for offset in offsets])
        times_us[rest] = clocks_us - offsets_s[ids] * SECOND
    return times_us


def _any_time(text: str) -> datetime:
    """One that is unreadable, or at the end of the calendar, becomes a time that needs a closer look."""
    with contextlib.suppress(ValueError):
        if MINYEAR < (time := msgspec.convert(text, datetime)).year < MAXYEAR:
            return time
    return datetime.min


def _instants_us(times: list[datetime]) -> Floats:
    """NaN for one that has no offset, or lies before 1970. It takes a tenth of the time of `timestamp()`."""
    times_us = np.empty(len(times))
    _unpack_timestamps(np.frombuffer(msgspec.msgpack.encode(times), np.uint8), times_us)
    return times_us


@bare_kernel
def _unpack_timestamps(packed: Bytes, times_us: Floats) -> None:
    """Read a MessagePack list of timestamps of 32, 64 or 96 bits, and short strings."""
    at = 1 if len(times_us) < 16 else 3 if len(times_us) < 2**16 else 5
    for i in range(len(times_us)):
        tag, bits = packed[at], 0
        size = 6 if tag == 0xD6 else 10 if tag == 0xD7 else 15 if tag == 0xC7 else 1 + (tag & 31)
        for place in range(at + 2, at + min(size, 10)):
            bits = bits << 8 | int(np.int64(packed[place]))
        seconds, nanoseconds = bits & 2**34 - 1, bits >> 34 & 2**30 - 1
        times_us[i] = seconds * SECOND + nanoseconds // 1_000 if size in (6, 10) else np.nan
        at += size


async def compiled_kernels() -> None:
    """Compile or load them on a thread, so that their first use does not hold up the event loop."""

    def use_each() -> None:
        leaves = Leaves([b'"2000-01-01T00:00:00Z"'], is_json=True)
        leaves.hashed_with(bytes(2))
        times_at(leaves, np.ones(1, np.int64), None)

    if not getattr(_unpack_timestamps, "signatures", True):  # the last to be used
        await asyncio.to_thread(use_each)
