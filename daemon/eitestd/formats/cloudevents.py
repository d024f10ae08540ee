"""CloudEvents, in the structured and the binary mode of their Kafka binding.

Each is an event named by its `type`, and the fields of its `data` are readings.
"""

import base64
from functools import partial
from typing import Any

from eitestd.config.inputs import Input
from eitestd.formats import telegraf_json
from eitestd.formats.base import Read, Record, RowSink, Unreadable, body_of, header_of
from eitestd.formats.documents import DefaultPaths, Documents, Message
from eitestd.formats.json_body import as_object, load_json, load_json_or_text
from eitestd.formats.tagged import Metrics

_DEFAULTS = DefaultPaths(
    site=("site", "data.site", "source"),
    stream=("data.stream", "{type}.{subject}", "type"),
    event=("data.event", "type"),
    time=("time",),
    value=("data",),
)
_TELEGRAF_KEYS = {"name", "tags", "fields", "timestamp"}


def reader(input_: Input) -> Read:
    documents, metrics = Documents(input_, _DEFAULTS), Metrics(input_, "tags")

    def read_event(record: Record, rows: RowSink, item: object) -> None:
        event = as_object(item, "a CloudEvent")
        if "specversion" not in event or not isinstance(event.get("type"), str) or not event["type"]:
            raise Unreadable("malformed", "a CloudEvent needs specversion and type, or ce_ headers for them")
        # The event happened even if its data cannot be read.
        rows.read_parts([event], _open_data)
        data = event.get("data")
        metric = data[0] if isinstance(data, list) and data else data
        if isinstance(metric, dict) and metric.keys() == _TELEGRAF_KEYS:
            telegraf_json.read_metrics(metrics, record, rows, data)
        else:
            documents.read(Message(record, event), rows)

    def read(record: Record, rows: RowSink) -> None:
        content_type = (header_of(record, "content-type") or b"").decode(errors="replace").lower()
        if header_of(record, "ce_type") is None or content_type.startswith("application/cloudevents"):
            body = load_json(body_of(record))
        else:
            body = _from_headers(record, content_type)
        rows.read_parts(body if isinstance(body, list) else [body], partial(read_event, record, rows))

    return read


def _from_headers(record: Record, content_type: str) -> dict[str, Any]:
    attributes = {
        name.removeprefix("ce_"): value.decode(errors="replace")
        for name, value in record.headers
        if name.startswith("ce_") and value is not None
    }
    return {**attributes, "datacontenttype": content_type, "data": record.value or None}


def _open_data(event: dict[str, Any]) -> None:
    """Leave parsed data in `event`, or none if it has none or of a type that holds no readings."""
    data = event.pop("data", None)
    if "data_base64" in event:
        try:
            data = base64.b64decode(event["data_base64"]) or None
        except (ValueError, TypeError):
            raise Unreadable("malformed", "data_base64 is not base64") from None
    media_type = str(event.get("datacontenttype") or "application/json").partition(";")[0].strip().lower()
    if data is not None and (media_type.endswith(("/json", "+json")) or media_type == "text/plain"):
        event["data"] = load_json_or_text(data) if isinstance(data, bytes) else data
