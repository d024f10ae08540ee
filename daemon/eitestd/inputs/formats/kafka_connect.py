"""Kafka Connect's JsonConverter, with or without its envelope of `schema` and `payload`."""

import base64
from typing import Any

from eitestd.config.inputs import Input
from eitestd.inputs.formats.base import Read, Record, Rows, Unreadable, body_of
from eitestd.inputs.formats.documents import Documents
from eitestd.inputs.formats.json_body import load_json_or_text
from eitestd.inputs.formats.message import Message
from eitestd.inputs.values import scaled_decimal

_DECIMAL = "org.apache.kafka.connect.data.Decimal"


def reader(input_: Input) -> Read:
    documents = Documents(input_)

    def read(record: Record, rows: Rows) -> None:
        documents.read(Message(record, _payload(body_of(record)), read_key=_payload), rows)

    return read


def _payload(body: bytes) -> Any:
    payload = load_json_or_text(body)
    if isinstance(payload, dict) and payload.keys() == {"schema", "payload"}:
        try:
            payload = _by_schema(payload["payload"], payload["schema"])
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
            raise Unreadable("malformed", "the payload does not fit its schema") from None
    if payload is None:
        raise Unreadable("null", "the payload is null")
    # Source connectors that do not parse what they carry, such as MQTT's, leave JSON in a string or bytes.
    if isinstance(payload, str):
        payload = payload.encode(errors="replace")
    return load_json_or_text(payload) if isinstance(payload, bytes) else payload


def _by_schema(value: Any, schema: Any) -> Any:
    """Undo the base64 in which bytes and decimals are written, which would pass for text."""
    if value is None or schema is None:
        return value
    match schema["type"]:
        case "bytes" if isinstance(value, str):
            content = base64.b64decode(value, validate=True)
            is_decimal = schema.get("name") == _DECIMAL
            return scaled_decimal(content, int(schema["parameters"]["scale"])) if is_decimal else content
        case "struct":
            schemas = {field["field"]: field for field in schema["fields"]}
            return {key: _by_schema(member, schemas.get(key)) for key, member in value.items()}
        case "array":
            return [_by_schema(item, schema["items"]) for item in value]
        case "map" if isinstance(value, dict):
            return {key: _by_schema(member, schema["values"]) for key, member in value.items()}
    return value
