"""One file as it is being read: its content, and what went wrong with its rows."""

import bz2
import gzip
import lzma
import sys
import zlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from eitestd.encoding import marked_encoding
from eitestd.errors import InputError

_MOST_UNREADABLE = 0.1
"""Past this share of bad rows it is the file that is misunderstood, not a few rows that are damaged."""

_LONGEST_QUOTE = 60
_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\xfd7zXZ\x00": lzma.decompress,
    b"BZh91AY": bz2.decompress,
}


class DataFile:
    def __init__(self, name: str, load: Callable[[], bytes]) -> None:
        self.name = name
        self._load = load
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self._first_drops: dict[str, str] = {}

    @classmethod
    def at(cls, path: Path) -> "DataFile":
        """The file at `path`, or standard input for `-`."""
        return cls("stdin", sys.stdin.buffer.read) if str(path) == "-" else cls(str(path), path.read_bytes)

    def read_bytes(self) -> bytes:
        """The content, decompressed by what it is and not by its name."""
        try:
            content = self._load()
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror}") from None
        for magic, decompress in _DECOMPRESSORS.items():
            if content.startswith(magic):
                try:
                    return decompress(content)
                except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error):
                    raise self.error("is compressed, but damaged or cut short; copy it again") from None
        return content

    def to_utf8(self, content: bytes) -> bytes:
        if content.isascii() and b"\0" not in content:
            return content
        try:
            return content.decode(marked_encoding(content) or "utf-8").encode()
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise self.error("is not UTF-8 text; save the file as UTF-8", line) from None

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self._message(cause, line))

    def note(self, remark: str, line: int | None = None) -> None:
        self.notes.append(self._message(remark, line))

    def drop(self, reason: str, cause: str, line: int, count: int = 1) -> None:
        """Count unreadable rows. `cause` and `line` are those of the first."""
        self.dropped[reason] += count
        if reason not in self._first_drops:
            self._first_drops[reason] = self._message(cause, line)

    def settle_drops(self, rows_read: int) -> None:
        """Refuse a file with many unreadable rows, and name the first of a few."""
        rows = rows_read + self.dropped.total()
        for reason, count in self.dropped.most_common():
            if self.dropped.total() > _MOST_UNREADABLE * rows:
                raise InputError(f"{self._first_drops[reason]} ({count:,} of {rows:,} rows)")
            self.notes.append(f"{self._first_drops[reason]} (left out {count:,} of {rows:,} rows)")

    def _message(self, text: str, line: int | None) -> str:
        return f"{self.name}: {text}" if line is None else f"{self.name}:{line}: {text}"


def quoted(cell: str) -> str:
    return f'"{cell}"' if len(cell) <= _LONGEST_QUOTE else f'"{cell[:_LONGEST_QUOTE]}..."'
