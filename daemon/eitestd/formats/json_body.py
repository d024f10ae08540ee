"""JSON as producers write it, which is not always to the standard."""

import codecs
import json
from typing import Any

import msgspec

from eitestd.formats.base import Unreadable

MOST_NESTING = 64
"""Objects and lists inside each other."""

_SHALLOW_BYTES = 2 * MOST_NESTING
TOO_DEEP = f"the message is nested over {MOST_NESTING} deep"


def load_json(body: bytes) -> Any:
    """Parse a message. A BOM, and the bare NaN and Infinity that Python writes, are accepted."""
    try:
        try:
            document = msgspec.json.decode(body)
        except msgspec.DecodeError:
            document = json.loads(body.removeprefix(codecs.BOM_UTF8).decode())
    except RecursionError:
        raise Unreadable("too_deep", TOO_DEEP) from None
    except ValueError as error:
        raise Unreadable("malformed", f"not JSON: {error}") from None
    if document is None:
        raise Unreadable("null", "the message is JSON null")
    if _may_be_too_deep(body) and _is_too_deep(document):
        raise Unreadable("too_deep", TOO_DEEP)
    return document


def load_object(body: bytes) -> dict[str, Any]:
    return as_object(load_json(body), "the message")


def as_object(value: object, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Unreadable("malformed", f"{what} is not a JSON object")
    return value


def load_json_or_text(body: bytes) -> Any:
    """For a payload that MQTT carried, which is as often `ON` or `21.4` as an object."""
    if body.removeprefix(codecs.BOM_UTF8).lstrip()[:1] in (b"{", b"[", b'"'):
        return load_json(body)
    try:
        return body.decode().strip()
    except UnicodeDecodeError:
        raise Unreadable("malformed", "the message is neither JSON nor UTF-8 text") from None


def _may_be_too_deep(body: bytes) -> bool:
    return (
        len(body) > _SHALLOW_BYTES and body.count(b"{") + (b"[" in body and body.count(b"[")) > MOST_NESTING
    )


def _is_too_deep(document: object) -> bool:
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MOST_NESTING):
        members = (parent.values() if isinstance(parent, dict) else parent for parent in level)
        level = [child for children in members for child in children if isinstance(child, dict | list)]
    return bool(level)
