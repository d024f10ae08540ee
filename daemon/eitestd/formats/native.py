"""The native format: one JSON object a message.

{"site": "home-1", "stream": "whole_house", "time": "2026-03-14T09:30:00Z", "value": 1123}
{"site": "home-1", "event": "washer_started", "time": 1773480605}
"""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET

from eitestd.config.inputs import Input
from eitestd.formats.base import Decoded, Read, Record, RowSink, Unreadable, body_of, column_of, name_of
from eitestd.formats.columns import EXACT_BELOW_US
from eitestd.formats.json_body import SHALLOW_BYTES, can_skip_fields, load_object
from eitestd.formats.plans import PlannedReader, Planner, Split, decode_batch
from eitestd.formats.timestamps import LocalTime
from eitestd.model.batch import DEFAULT_SITE


class _Message(msgspec.Struct, gc=False):
    site: str | int | None = None
    stream: str | int | None = None
    event: str | int | None = None
    time: Any = None
    value: Any = UNSET


_parse = msgspec.json.Decoder(_Message).decode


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


def _split(records: Sequence[Record], learnt: dict[object, bytes], planner: Planner) -> Split:
    """As for any tree, but the layout is known, and a struct is parsed sooner than a dict."""
    bodies = column_of(records, "value")
    if not all(bodies) or max(map(len, bodies)) > SHALLOW_BYTES or not b"".join(bodies).isascii():
        bodies = [body if body and can_skip_fields(body) else b"" for body in bodies]
    messages: list[_Message] = []
    parsed = map(_parse, bodies)
    while len(messages) < len(bodies):
        try:
            messages += parsed  # What came before an error is kept, and the next round goes on after it.
        except ValueError:
            messages.append(_Message())

    plans: list[Any] = [learnt.get((m.site, m.stream, m.event, m.value is UNSET)) for m in messages]
    for i in [i for i, plan in enumerate(plans) if plan is None] if not all(plans) else ():
        m, time, value = messages[i], object(), object()
        if (names := (m.site, m.stream, m.event, m.value is UNSET)) not in learnt:
            document = {"site": m.site, "stream": m.stream, "event": m.event, "time": time}
            document |= {} if m.value is UNSET else {"value": value}
            learnt[names] = planner.plan(_read_document, records[i], document, [None, time, value])
            planner.cache.count(len(bodies[i]))
        plans[i] = learnt[names]
    leaves: list[object] = [None] * (3 * len(messages))
    leaves[1::3], leaves[2::3] = [m.time for m in messages], [m.value for m in messages]
    return plans, leaves, np.arange(0, len(leaves), 3)


_READER = PlannedReader(
    lambda record, rows: _read_document(record, load_object(body_of(record)), rows),
    _split,
    (-EXACT_BELOW_US, EXACT_BELOW_US),
)
