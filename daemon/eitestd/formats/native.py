"""The native format: one JSON object a message.

{"site": "home-1", "stream": "whole_house", "time": "2026-03-14T09:30:00Z", "value": 1123}
{"site": "home-1", "event": "washer_started", "time": 1773480605}
"""

from collections.abc import Sequence
from typing import Any

from eitestd.config.inputs import Input
from eitestd.formats.base import Decoded, Read, Record, RowSink, Unreadable, name_of
from eitestd.formats.columns import EXACT_BELOW_US
from eitestd.formats.json_body import load_object
from eitestd.formats.plans import PlannedReader, decode_batch, on_the_way_to
from eitestd.formats.timestamps import LocalTime
from eitestd.model.batch import DEFAULT_SITE


def reader(input_: Input) -> Read:
    return _READER


def decode(records: Sequence[Record], local: LocalTime | None = None) -> Decoded:
    """Read records in order. A time with no offset is `local`, or else UTC."""
    return decode_batch(records, _READER, RowSink(local=local))


def _read_document(record: Record, message: dict[str, Any], rows: RowSink) -> None:
    site = DEFAULT_SITE if message.get("site") is None else name_of(message["site"], "site")
    stream, event = message.get("stream"), message.get("event")
    if (stream is None) == (event is None):
        raise Unreadable("malformed", 'a message needs either "stream" or "event"')
    name = name_of(event, "event") if stream is None else name_of(stream, "stream")
    time_us = rows.time_of(message.get("time"), record, (site, name))
    if stream is None:
        rows.add_event(site, name, time_us)
    elif "value" in message:
        rows.add_reading(site, name, time_us, message["value"])
    else:
        raise Unreadable("bad_value", 'a reading needs "value"; null says that it has none')


_IS_A_NAME = on_the_way_to([("site",), ("stream",), ("event",)])
_READER = PlannedReader(load_object, _read_document, _IS_A_NAME, None, (-EXACT_BELOW_US, EXACT_BELOW_US))
