"""The engine's objects as bytes: MessagePack, with arrays as raw little-endian numbers.

A class lists in `SAVED` the attributes that a checkpoint holds: numbers, strings, None, string enums, lists
and string-keyed dicts of those, numeric arrays, and objects with a `SAVED` of their own. The names are the
stored format. One that a checkpoint lacks keeps its initial value: attributes can be added, never renamed.
"""

from collections.abc import Mapping
from enum import Enum
from typing import Any, Protocol

import msgspec
import numpy as np

_ARRAY = 1


class Saved(Protocol):
    @property
    def SAVED(self) -> tuple[str, ...]: ...


def encode(value: object) -> bytes:
    return _ENCODER.encode(value)


def decode(data: bytes) -> Any:
    return _DECODER.decode(data)


def load(target: Saved, document: Mapping[str, Any]) -> None:
    """Set a new object's attributes from what `decode` gave for one of its class."""
    for name in target.SAVED:
        if name not in document:
            continue
        initial, value = getattr(target, name), document[name]
        if hasattr(initial, "SAVED"):
            load(initial, value)
        elif isinstance(initial, list) and initial and hasattr(initial[0], "SAVED"):
            for each, part in zip(initial, value, strict=True):
                load(each, part)
        else:
            setattr(target, name, type(initial)(value) if isinstance(initial, Enum) else value)


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray):
        array = value.astype(value.dtype.newbyteorder("<"), copy=False)
        return msgspec.msgpack.Ext(
            _ARRAY, msgspec.msgpack.encode((array.dtype.str, array.shape, array.tobytes()))
        )
    if isinstance(value, np.generic):
        return value.item()
    return {name: getattr(value, name) for name in value.SAVED}


def _array(code: int, data: memoryview) -> object:
    dtype, shape, raw = _decode_array(data)
    return np.frombuffer(raw, dtype).reshape(shape).astype(np.dtype(dtype).newbyteorder("="))


_decode_array = msgspec.msgpack.Decoder(tuple[str, tuple[int, ...], memoryview]).decode
_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)
_DECODER = msgspec.msgpack.Decoder(ext_hook=_array)
