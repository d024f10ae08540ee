"""One gzip stream (RFC 1952) from pieces that were compressed apart, so that each can be kept.

Several gzip members would be simpler, but curl and browsers read only the first.
"""

import struct
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
_LAST_BLOCK = b"\x03\0"


class Piece(NamedTuple):
    blocks: bytes
    crc: int
    size: int


def deflate(text: str) -> Piece:
    plain = text.encode(errors="replace")
    compressor = zlib.compressobj(level=1, wbits=-zlib.MAX_WBITS)
    blocks = compressor.compress(plain) + compressor.flush(zlib.Z_SYNC_FLUSH)
    return Piece(blocks, zlib.crc32(plain), len(plain))


def gzip_of(pieces: Sequence[Piece]) -> bytes:
    crc = 0
    for piece in pieces:
        crc = _product(crc, _shift(piece.size)) ^ piece.crc  # zlib's crc32_combine, which Python lacks
    trailer = struct.pack("<II", crc, sum(piece.size for piece in pieces) % 2**32)
    return b"".join([_HEADER, *(piece.blocks for piece in pieces), _LAST_BLOCK, trailer])


@lru_cache(maxsize=8_192)
def _shift(size: int) -> int:
    """x^(8 size), the factor by which `size` more bytes multiply a CRC."""
    return 1 << (31 - 8 * size) if size < 4 else _product(_shift(size // 2), _shift(size - size // 2))


def _product(a: int, b: int) -> int:
    """Of two polynomials over GF(2), modulo that of CRC-32. The highest bit is x^0."""
    product = 0
    for bit in f"{a:032b}":
        if bit == "1":
            product ^= b
        b = b >> 1 ^ 0xEDB88320 if b & 1 else b >> 1
    return product
