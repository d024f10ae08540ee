"""A checkpoint as the records of a compacted partition.

An entry's packed value is cut into records keyed `entry/N/KEY`. A record keyed `head` ends each checkpoint.
Compaction leaves the newest record of each key, which is the newest checkpoint.
"""

from collections.abc import Iterator, Mapping
from itertools import count, takewhile

from eitestd.state.errors import Damaged
from eitestd.state.format import Changes, Head, checksum, pack, unpack
from eitestd.state.spool import Spool, Ticket

Record = tuple[bytes, bytes | None]

CHUNK_BYTES = 256 << 10

_HEAD = b"head"
_ENTRY = b"entry/"
_FIRST = b"entry/0/"


class Ledger:
    """What a partition holds, as far as a writer needs to know."""

    def __init__(self, checksums: dict[bytes, int], head: Head, repairs: dict[bytes, bytes | None]) -> None:
        self._checksums = checksums
        self._generation, self._digest = head
        self._repairs = repairs

    def records(self, changes: Changes) -> Iterator[Record]:
        """The records of the next checkpoint. The ledger takes them as written."""
        repairs, self._repairs = self._repairs, {}
        yield from repairs.items()
        for key, value in changes.items():
            packed = b"" if value is None else pack(value)
            for number in count():
                record_key = _record_key(key, number)
                chunk = packed[number * CHUNK_BYTES : (number + 1) * CHUNK_BYTES] or None
                if chunk is None and record_key not in self._checksums:
                    break
                if change := _note(self._checksums, record_key, chunk):
                    self._digest ^= change
                    yield record_key, chunk
        self._generation += 1
        yield _HEAD, Head(self._generation, self._digest).encode()


class Reading:
    """Follows a partition from its start, and keeps the last checkpoint that agreed with its head."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._spool = Spool()
        self._whole: dict[bytes, Ticket] = {}
        self._head = Head(0, 0)
        self._since: dict[bytes, Ticket | None] = {}
        """The records after that checkpoint."""
        self._checksums: dict[bytes, int] = {}
        self._digest = 0
        self.is_damaged = False
        """Whether what has been read so far ends in anything but a whole checkpoint."""

    @property
    def generation(self) -> int:
        return self._head.generation

    def add(self, key: bytes | None, value: bytes | None) -> None:
        if key == _HEAD:
            self.is_damaged = not self._accept(value)
        elif key is not None and key.startswith(_ENTRY):
            self._digest ^= _note(self._checksums, key, value)
            self._since[key] = None if value is None else self._spool.put(value)
            self.is_damaged = True

    def finish(self) -> tuple[Mapping[str, bytes], Ledger]:
        """The last whole checkpoint, and a ledger whose first records undo whatever came after it."""
        repairs = {
            key: self._spool.get(self._whole[key]) if key in self._whole else None for key in self._since
        }
        for key, value in repairs.items():
            _note(self._checksums, key, value)
        return _Entries(self._whole, self._spool), Ledger(self._checksums, self._head, repairs)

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
        self._head, self._since = head, {}
        return True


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
