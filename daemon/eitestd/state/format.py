"""What both stores share: their errors, how a value is packed, and the head that vouches for a checkpoint."""

import hashlib
import json
from collections.abc import Mapping
from typing import NamedTuple

import cramjam

from eitestd.model.errors import RunError


class Damaged(OSError):
    """What was saved does not read back as it was written."""


class Fenced(Exception):
    """The broker takes no more checkpoints from this store: another has loaded the shard since."""


class InDoubt(OSError):
    """A save failed and may still have been applied. Only loading the checkpoint can tell."""


FORMAT = 2

Changes = Mapping[str, bytes | None]
"""New values by key; None deletes."""

_CHECKSUM_BYTES = 8
_PLAIN = b"\0"  # no Zstandard frame begins so


def pack(value: bytes) -> bytes:
    """A negative level only looks for repeats, so it wastes little time on noise."""
    frame = cramjam.zstd.compress(value, level=-1)
    return bytes(frame) if len(frame) < 0.9 * len(value) else _PLAIN + value


def unpack(packed: bytes) -> bytes:
    return packed[1:] if packed.startswith(_PLAIN) else bytes(cramjam.zstd.decompress(packed))


def checksum(key: bytes, value: bytes) -> int:
    """64 bits, signed as SQLite's integers are."""
    hash_ = hashlib.sha256(len(key).to_bytes(4) + key)
    hash_.update(value)
    return int.from_bytes(hash_.digest()[:_CHECKSUM_BYTES], signed=True)


class Head(NamedTuple):
    """Every later format keeps this encoding and its `format` key, so that we can tell it from damage."""

    generation: int
    """Counts the checkpoints."""
    digest: int
    """The XOR of all checksums: it follows a change at the cost of that change alone."""

    def encode(self) -> bytes:
        document = json.dumps({"format": FORMAT, **self._asdict()}).encode()
        return _seal(document) + document

    @classmethod
    def decode(cls, data: object, place: str) -> "Head":
        if not isinstance(data, bytes) or data[:_CHECKSUM_BYTES] != _seal(data[_CHECKSUM_BYTES:]):
            raise Damaged("its head fails its checksum")
        document = json.loads(data[_CHECKSUM_BYTES:])
        if document["format"] > FORMAT:
            raise RunError(
                f"{place}: the checkpoint has format {document['format']}, and this release reads up to "
                f"{FORMAT}; upgrade eitestd, or move the checkpoint away to start with empty windows"
            )
        return cls(document["generation"], document["digest"])


def _seal(document: bytes) -> bytes:
    return checksum(b"head", document).to_bytes(_CHECKSUM_BYTES, signed=True)
