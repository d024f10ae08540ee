"""The native format: one JSON object a message.

{"site": "home-1", "stream": "whole_house", "time": "2026-03-14T09:30:00Z", "value": 1123}
{"site": "home-1", "event": "washer_started", "time": 1773480605}
"""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from eitestd.formats.base import Decoded, Record, RowSink, Unreadable, body_of, column_of, name_of
from eitestd.formats.columns import EXACT_BELOW_US
from eitestd.formats.json_body import SHALLOW_BYTES, can_skip_fields, load_object
from eitestd.formats.plans import NO_PLAN, PlannedReader, Planner, Split, decode_batch
from eitestd.formats.timestamps import LocalTime
from eitestd.model.batch import DEFAULT_SITE


class _Message(msgspec.Struct, gc=False):
    site: str | int | None = None
    stream: str | int | None = None
    event: str | int | None = None
    time: Any = None
    value: Any = msgspec.UNSET


_parse = msgspec.json.Decoder(_Message).decode


def decode(records: Sequence[Record], local: LocalTime | None = None) -> Decoded:
    """Read records in order. A time with no offset is `local`, or else UTC."""
    return decode_batch(records, READER, RowSink(local=local))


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
    plans: list[bytes] = []
    leaves: list[object] = [None] * (3 * len(records))
    for i, body in enumerate(column_of(records, "value")):
        plan: bytes | None = NO_PLAN
        try:
            if (len(body) <= SHALLOW_BYTES and body.isascii()) or can_skip_fields(body):
                message = _parse(body)
                leaves[3 * i + 1], leaves[3 * i + 2] = message.time, message.value
                if message.value is not msgspec.UNSET or message.stream is None:
                    plan = learnt.get(names := (message.site, message.stream, message.event))
        except (ValueError, TypeError):
            pass
        if plan is None:
            marked = {"time": object(), "value": object()}
            document = msgspec.structs.asdict(message) | marked
            plan = learnt[names] = planner.plan(
                _read_document, records[i], document, [None, *marked.values()]
            )
            planner.cache.count(len(body))
        plans.append(plan)
    return plans, leaves, np.arange(0, len(leaves), 3)


READER = PlannedReader(
    lambda record, rows: _read_document(record, load_object(body_of(record)), rows),
    _split,
    (-EXACT_BELOW_US, EXACT_BELOW_US),
)
