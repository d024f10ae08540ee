"""A registered schema, to the function that parses the messages written with it."""

import io
import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from eitestd.formats.base import Unreadable
from eitestd.formats.json_body import load_json, load_json_or_text
from eitestd.formats.schema_registry import Schema
from eitestd.formats.values import scaled_decimal

Parse = Callable[[bytes], Any]

_FLOAT_DECIMAL = "decimal_as_float"


def _read_decimal(content: bytes, schema: Any, _reader_schema: Any) -> float:
    """fastavro's own reader makes a Decimal, in a time that grows with the square of its length."""
    return scaled_decimal(content, schema.get("scale", 0))


LOGICAL_READERS.update({f"{type_}-{_FLOAT_DECIMAL}": _read_decimal for type_ in ("bytes", "fixed")})


def parser_for(schemas: Sequence[Schema]) -> Parse:
    """`schemas` ends with the message's own, after those that it refers to. Raises Unreadable."""
    kind = schemas[-1].schema_type
    if kind == "JSON":
        return load_json
    if kind != "AVRO":
        raise Unreadable("bad_schema", f"the schema is {kind}; only Avro and JSON Schema are read")
    named: dict[str, Any] = {}
    try:
        for schema in schemas:
            parsed = fastavro.parse_schema(json.loads(schema.schema, object_hook=_retype_decimal), named)
        _takes_bytes(parsed, named, (), {})
    except Exception as error:  # fastavro has no one error for a bad schema
        raise Unreadable("bad_schema", f"the Avro schema cannot be used: {error}") from None
    # Confluent's serializers write a message that is only bytes without Avro's length before it.
    if parsed in ("bytes", {"type": "bytes"}):
        return load_json_or_text
    return partial(_parse, parsed)


def _parse(schema: Any, body: bytes) -> Any:
    stream = io.BytesIO(body)
    try:
        document = fastavro.schemaless_reader(stream, schema)
    except Exception as error:  # nor for bad data
        raise Unreadable("malformed", f"the message does not fit its Avro schema: {error!r}") from None
    if stream.tell() != len(body):
        raise Unreadable("malformed", "the message is longer than its Avro schema says")
    if document is None:
        raise Unreadable("null", "the message is Avro's null")
    return load_json_or_text(document.encode()) if isinstance(document, str) else document


def _retype_decimal(node: dict[str, Any]) -> dict[str, Any]:
    return node | {"logicalType": _FLOAT_DECIMAL} if node.get("logicalType") == "decimal" else node


def _takes_bytes(schema: Any, named: dict[str, Any], inside: tuple[str, ...], known: dict[str, bool]) -> bool:
    """Whether every value takes a byte or more. Raises for a schema that lets a message run away.

    fastavro's compiled reader overflows its stack on a long chain of a record that holds itself, and loops
    for as long as a list claims to be if its items take no bytes.
    """
    check = partial(_takes_bytes, named=named, inside=inside, known=known)
    if isinstance(schema, list):
        return bool([check(branch) for branch in schema])
    if isinstance(schema, str):
        if schema in inside:
            raise ValueError(f"{schema} holds itself")
        if schema in named and schema not in known:
            known[schema] = check(named[schema])
        return known.get(schema, schema != "null")
    match schema["type"]:
        case "record" | "error":
            widths = [check(field["type"], inside=(*inside, schema["name"])) for field in schema["fields"]]
            return any(widths)
        case "array":
            if not check(schema["items"]):
                raise ValueError("it has a list of empty items")
        case "map":
            check(schema["values"])
        case "fixed":
            return bool(schema["size"] > 0)
        case other:
            return check(other)
    return True
