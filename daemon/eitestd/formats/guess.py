"""Which format a rejected message is in, to tell the user what to write."""

import contextlib

from eitestd.config.inputs import Format, Input
from eitestd.config.limits import Limits
from eitestd.formats.base import Record, Unreadable
from eitestd.formats.decoding import InputDecoder
from eitestd.formats.json_body import load_object
from eitestd.model.times import LATEST_US

# Those that refuse whatever is not theirs.
_STRICT: tuple[Format, ...] = (
    "home_assistant",
    "cloudevents",
    "telegraf_json",
    "otlp_json",
    "json",
    "prometheus_kafka_adapter",
    "telegraf_influx",
    "otlp_proto",
)


def advise_format(record: Record, input_: Input) -> str | None:
    """What to change in `input_`, if `record` looks like another format."""
    if not record.value or len(record.value) > Limits().message_bytes:
        return None
    guess = _guess(record, record.value)
    if guess is None:
        is_json = input_.is_native and not _object_keys(record.value) & {"stream", "event"}
        return "it is not the native format; add paths" if is_json and _object_keys(record.value) else None
    return None if guess == input_.format else f"it looks like another format; write format: {guess}"


def _guess(record: Record, body: bytes) -> Format | None:
    if body[0] == 0 and len(body) > 5:
        return "confluent_avro"
    if _object_keys(body) == {"schema", "payload"}:
        return "kafka_connect"
    for format_ in _STRICT:
        if format_ == "prometheus_kafka_adapter" and "labels" not in _object_keys(body):
            continue
        with contextlib.suppress(ValueError):  # its extra is not installed
            decoder = InputDecoder(Input(topic="any", format=format_), Limits())
            if len(decoder.decode([record], LATEST_US).batch):
                return format_
    return None


def _object_keys(body: bytes) -> set[str]:
    try:
        return set(load_object(body))
    except Unreadable:
        return set()
