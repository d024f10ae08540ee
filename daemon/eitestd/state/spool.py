"""Holds a partition's values while a shard is restored, so that they do not double the engine's memory."""

import os
import tempfile
import weakref
from typing import BinaryIO

IN_MEMORY_BYTES = 64 << 20

Ticket = bytes | tuple[int, int]
"""A value, or its offset and length in the file."""


class Spool:
    """Past a budget, values go to a nameless temporary file. If none can be written, they stay in memory."""

    def __init__(self) -> None:
        self._held_bytes = 0
        self._file: BinaryIO | None = None
        self._file_bytes = 0
        self._can_spill = True

    def put(self, value: bytes) -> Ticket:
        if self._can_spill and self._held_bytes + len(value) > IN_MEMORY_BYTES:
            try:
                self._can_spill = os.pwrite(self._descriptor(), value, self._file_bytes) == len(value)
            except OSError:
                self._can_spill = False
            if self._can_spill:
                self._file_bytes += len(value)
                return self._file_bytes - len(value), len(value)
        self._held_bytes += len(value)
        return value

    def get(self, ticket: Ticket) -> bytes:
        if isinstance(ticket, bytes):
            return ticket
        offset, length = ticket
        return os.pread(self._descriptor(), length, offset)

    def _descriptor(self) -> int:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        return self._file.fileno()
