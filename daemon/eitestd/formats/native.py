"""The native format: one JSON object a message.

{"site": "home-1", "stream": "whole_house", "time": "2026-03-14T09:30:00Z", "value": 1123}
{"site": "home-1", "event": "washer_started", "time": 1773480605}
"""

import math
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from eitestd.formats.base import (
    Decoded,
    Record,
    RowSink,
    Unreadable,
    body_of,
    column_of,
    decode_each,
    name_of,
    time_of,
)
from eitestd.formats.json_body import load_object, may_be_too_deep
from eitestd.formats.local_time import LocalTime
from eitestd.formats.timestamps import SECONDS_BELOW
from eitestd.model.batch import DEFAULT_SITE, Batch
from eitestd.model.times import EARLIEST_US, MILLISECOND, SECOND

_NO_VALUE = math.inf  # JSON cannot say it
_EXACT_BELOW_S = 2**32  # up to here, float seconds hold every microsecond


class _Plain(msgspec.Struct, gc=False):
    """A message that needs no interpreting. Nearly all are."""

    site: str = DEFAULT_SITE
    stream: str | None = None
    event: str | None = None
    time: Annotated[datetime, msgspec.Meta(tz=True)] | int | float | None = None
    value: float | None = _NO_VALUE


class _Bare(_Plain, gc=False, forbid_unknown_fields=True):
    """With no other keys, nothing in it can be nested."""


_decode_plain = msgspec.json.Decoder(_Plain).decode
_decode_bare = msgspec.json.Decoder(_Bare).decode


def decode(records: Sequence[Record], local: LocalTime | None = None) -> Decoded:
    """Read records in order. A time with no offset is `local`, or else UTC."""
    try:
        return Decoded(_read_plain(records), np.arange(len(records)), [])
    except (ValueError, TypeError, OverflowError, RecursionError, Unreadable):
        return decode_each(records, partial(read_message, local=local))


def read_message(record: Record, rows: RowSink, local: LocalTime | None = None) -> None:
    message = load_object(body_of(record))
    site = DEFAULT_SITE if message.get("site") is None else name_of(message["site"], "site")
    stream, event = message.get("stream"), message.get("event")
    if (stream is None) == (event is None):
        raise Unreadable("malformed", 'a message needs either "stream" or "event"')
    name = name_of(event, "event") if stream is None else name_of(stream, "stream")
    time_us = time_of(message.get("time"), record, local, (site, name))
    if stream is None:
        rows.add_event(site, name, time_us)
    elif "value" in message:
        rows.add_reading(site, name, time_us, message["value"])
    else:
        raise Unreadable("bad_value", 'a reading needs "value"; null says that it has none')


def _read_plain(records: Sequence[Record]) -> Batch:
    """What `read_message` gives, a column at a time. Raises unless every message is plain."""
    messages = _parse(column_of(records, "value"))
    ids: dict[tuple[str, str | None, str | None], int] = {}
    source_ids = np.array([ids.setdefault((m.site, m.stream, m.event), len(ids)) for m in messages], np.int32)
    sources = []
    for site, stream, event in ids:
        name = stream or event
        if not site or not name or (stream is None) == (event is None):
            raise ValueError("a name is missing")
        sources.append((site, name, stream is None))
    values = np.array([m.value for m in messages], np.float64)
    values[np.array([source[2] for source in sources], np.bool_)[source_ids]] = np.nan
    if (values == _NO_VALUE).any():
        raise ValueError("a value is missing")
    return Batch(sources, source_ids, _times_us([m.time for m in messages], records), values)


def _parse(bodies: list[bytes]) -> Sequence[_Plain]:
    try:
        return list(map(_decode_bare, bodies))
    except msgspec.ValidationError:
        if any(map(may_be_too_deep, bodies)):
            raise
        return list(map(_decode_plain, bodies))


def _times_us(times: list[datetime | int | float | None], records: Sequence[Record]) -> NDArray[np.int64]:
    kinds = set(map(type, times))
    if kinds == {datetime}:
        seconds = np.fromiter(map(datetime.timestamp, times), np.float64, len(times))  # type: ignore[arg-type]
        if np.abs(seconds).max() < _EXACT_BELOW_S:
            return np.rint(seconds * SECOND).astype(np.int64)
    elif kinds <= {int, float} and times:
        numbers = np.array(times, np.float64)
        first, last = numbers.min(), numbers.max()
        if first > EARLIEST_US / SECOND and last < _EXACT_BELOW_S:
            return np.rint(numbers * SECOND).astype(np.int64)
        if first >= SECONDS_BELOW and last < _EXACT_BELOW_S * 1_000:
            return np.rint(numbers * MILLISECOND).astype(np.int64)
    return np.fromiter(map(time_of, times, records), np.int64, len(times))
