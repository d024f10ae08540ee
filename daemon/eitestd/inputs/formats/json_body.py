"""JSON as producers write it, which is not always to the standard."""

import codecs
import json
from typing import Any

import msgspec

from eitestd.inputs.formats.base import Unreadable


def load_json(body: bytes) -> Any:
    """Parse a message. A BOM, and the bare NaN and Infinity that Python writes, are accepted."""
    try:
        try:
            document = msgspec.json.decode(body)
        except msgspec.DecodeError:
            document = json.loads(body.removeprefix(codecs.BOM_UTF8).decode())
            msgspec.json.encode(document)  # refuses lone surrogates, which no output could write
    except RecursionError:
        raise Unreadable("malformed", "the JSON is nested too deeply") from None
    except ValueError as error:
        raise Unreadable("malformed", f"not JSON: {error}") from None
    if document is None:
        raise Unreadable("null", "the message is JSON null")
    return document


def load_object(body: bytes) -> dict[str, Any]:
    document = load_json(body)
    if not isinstance(document, dict):
        raise Unreadable("malformed", "the message is not a JSON object")
    return document
