"""A checkpoint as the records of a compacted partition.

An entry's packed value is cut into records keyed `entry/N/KEY`. A record keyed `head` ends each checkpoint.
Compaction leaves the newest record of each key, which is the newest checkpoint.
"""

import contextlib
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import count, takewhile

from eitestd.state.format import Damaged, Head, checksum, pack, unpack

KeyValue = tuple[bytes, bytes | None]
Ticket = bytes | tuple[int, int]
"""A value, or its offset and length in the file."""

CHUNK_BYTES = 256 << 10
IN_MEMORY_BYTES = 64 << 20

_HEAD = b"head"
_ENTRY = b"entry/"
_FIRST = b"entry/0/"


class CheckpointWriter:
    """What a partition holds, as far as a writer needs to know."""

    def __init__(self, checksums: dict[bytes, int], head: Head, repairs: dict[bytes, bytes | None]) -> None:
        self._checksums = checksums
        self._generation, self._digest = head
        self._repairs = repairs

    def records(
        self, changes: Iterable[tuple[str, bytes | None]], is_whole: bool = False
    ) -> Iterator[KeyValue]:
        """The records of the next checkpoint, taken as written. If `is_whole`, all other keys are deleted."""
        repairs, self._repairs = self._repairs, {}
        yield from repairs.items()
        others = set(self._checksums) if is_whole else set()
        for key, value in changes:
            packed = b"" if value is None else pack(value)
            for number in count():
                record_key = _record_key(key, number)
                chunk = packed[number * CHUNK_BYTES : (number + 1) * CHUNK_BYTES] or None
                if chunk is None and record_key not in self._checksums:
                    break
                others.discard(record_key)
                if change := _note(self._checksums, record_key, chunk):
                    self._digest ^= change
                    yield record_key, chunk
        for record_key in sorted(others):
            self._digest ^= _note(self._checksums, record_key, None)
            yield record_key, None
        self._generation += 1
        yield _HEAD, Head(self._generation, self._digest).encode()


class CheckpointReader:
    """Follows a partition from its start, and keeps the last checkpoint that agreed with its head."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._spool = Spool()
        self._whole: dict[bytes, Ticket] = {}
        self.head = Head(0, 0)
        self._since: dict[bytes, Ticket | None] = {}
        """The records after that checkpoint."""
        self._checksums: dict[bytes, int] = {}
        self._digest = 0
        self.is_damaged = False
        """Whether what has been read so far ends in anything but a whole checkpoint."""

    def add(self, key: bytes | None, value: bytes | None) -> None:
        if key == _HEAD:
            self.is_damaged = not self._accept(value)
        elif key is not None and key.startswith(_ENTRY):
            self._digest ^= _note(self._checksums, key, value)
            self._since[key] = None if value is None else self._spool.put(value)
            self.is_damaged = True

    def finish(self) -> tuple[Mapping[str, bytes], CheckpointWriter]:
        """The last whole checkpoint, and a writer whose first records undo whatever came after it."""
        repairs = {
            key: self._spool.get(self._whole[key]) if key in self._whole else None for key in self._since
        }
        for key, value in repairs.items():
            _note(self._checksums, key, value)
        return _Entries(self._whole, self._spool), CheckpointWriter(self._checksums, self.head, repairs)

    def _accept(self, data: bytes | None) -> bool:
        try:
            head = Head.decode(data, self._place)
        except Damaged:
            return False
        # An old head that outlives compaction may disagree too, which is why only the last one counts.
        if head.digest != self._digest:
            return False
        for key, ticket in self._since.items():
            if ticket is None:
                self._whole.pop(key, None)
            else:
                self._whole[key] = ticket
        self.head, self._since = head, {}
        return True


class Spool:
    """Holds a partition's values while a shard is restored, so that they do not double the engine's memory.

    Past a budget, values go to a nameless temporary file. If none can be written, they stay in memory.
    """

    def __init__(self) -> None:
        self._bytes = 0

    def put(self, value: bytes) -> Ticket:
        offset, self._bytes = self._bytes, self._bytes + len(value)
        if self._bytes > IN_MEMORY_BYTES:
            with contextlib.suppress(OSError):
                if os.pwrite(self._descriptor, value, offset) == len(value):
                    return offset, len(value)
        return value

    def get(self, ticket: Ticket) -> bytes:
        return ticket if isinstance(ticket, bytes) else os.pread(self._descriptor, ticket[1], ticket[0])

    @cached_property
    def _descriptor(self) -> int:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file.fileno()


class _Entries(Mapping[str, bytes]):
    """Values stay packed until they are asked for."""

    def __init__(self, records: dict[bytes, Ticket], spool: Spool) -> None:
        self._records = records
        self._spool = spool

    def __getitem__(self, key: str) -> bytes:
        keys = takewhile(self._records.__contains__, (_record_key(key, number) for number in count()))
        chunks = [self._spool.get(self._records[each]) for each in keys]
        if not chunks:
            raise KeyError(key)
        return unpack(b"".join(chunks))

    def __iter__(self) -> Iterator[str]:
        return (key.removeprefix(_FIRST).decode() for key in self._records if key.startswith(_FIRST))

    def __len__(self) -> int:
        return sum(key.startswith(_FIRST) for key in self._records)


def _record_key(key: str, number: int) -> bytes:
    return b"%b%d/%b" % (_ENTRY, number, key.encode())


def _note(checksums: dict[bytes, int], key: bytes, value: bytes | None) -> int:
    """Enter a record in `checksums`, and return the change of their digest."""
    old = checksums.pop(key, 0)
    if value is None:
        return old
    checksums[key] = new = checksum(key, value)
    return old ^ new
