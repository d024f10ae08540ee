"""One whole checkpoint in one SQLite file.

SQLite makes a change atomic and reuses freed space. It has no checksums, so each row carries one.
"""

import contextlib
import errno
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from eitestd.state.format import Damaged, Head, checksum, pack, unpack

Entry = tuple[bytes, int, bytes | None]
"""A key, a checksum and a packed value. None deletes, and its checksum is 0."""

JOURNAL = "-journal"

_SCHEMA = """
PRAGMA page_size = 16384;
PRAGMA auto_vacuum = FULL;
CREATE TABLE head (head BLOB NOT NULL);
CREATE TABLE entries (key BLOB NOT NULL UNIQUE, checksum INTEGER NOT NULL, value BLOB NOT NULL);
"""
_CACHE_KIB = 16_384
_KEYS_A_QUERY = 32
# These say nothing against the file's content, and a good checkpoint must not be set aside for them.
_FAULTS_OF_THE_MACHINE = {
    sqlite3.SQLITE_FULL: errno.ENOSPC,
    sqlite3.SQLITE_IOERR: errno.EIO,
    sqlite3.SQLITE_CANTOPEN: errno.EACCES,
    sqlite3.SQLITE_PERM: errno.EACCES,
    sqlite3.SQLITE_READONLY: errno.EROFS,
    sqlite3.SQLITE_BUSY: errno.EBUSY,
    sqlite3.SQLITE_LOCKED: errno.EBUSY,
}


class DamagedFile(Damaged):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path} is damaged ({cause})")
        self.path = path


class CheckpointFile(Mapping[str, bytes]):
    """Values are read when asked for. Any thread may use it, one at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._inode = path.stat().st_ino
        self._database = _connect(path)
        try:
            with _explained(path):
                self.head = self._read_head()
        except BaseException:
            self.close()
            raise

    @classmethod
    def create(cls, path: Path, entries: Iterable[Entry], generation: int) -> "CheckpointFile":
        """The file appears whole or not at all."""
        draft = draft_of(path)
        draft.unlink(missing_ok=True)
        try:
            with contextlib.closing(_connect(draft, "rwc")) as database, _explained(draft):
                database.executescript("PRAGMA journal_mode = OFF;" + _SCHEMA)
                _write(database, entries, Head(generation, 0))
            # The journal of a file that this one replaces would be played back onto it.
            Path(f"{path}{JOURNAL}").unlink(missing_ok=True)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        _sync(path.parent)
        return cls(path)

    def write(self, entries: Iterable[Entry], generation: int) -> None:
        """One transaction."""
        vars(self).pop("_rows", None)
        with _explained(self.path):
            if not self.is_in_place():
                raise Damaged("it was removed or replaced while in use")
            if self._read_head() != self.head:
                raise Damaged("its head has changed")
            self.head = _write(self._database, entries, Head(generation, self.head.digest))

    def verify(self) -> dict[bytes, int]:
        """Read all of it, and return each key's checksum."""
        with _explained(self.path):
            if self._database.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
                raise Damaged("SQLite's integrity check fails")
            if self._database.execute("PRAGMA auto_vacuum").fetchall() != [(1,)] or not self._is_writable():
                raise Damaged("its header has changed")
        return {key: sum_ for key, sum_, _ in self.entries()}

    def entries(self) -> Iterator[Entry]:
        digest, query = 0, "SELECT key, checksum, value FROM entries"
        with _explained(self.path), contextlib.closing(self._database.execute(query)) as rows:
            for row in rows:
                yield _checked(*row)
                digest ^= row[1]
            if digest != self.head.digest:
                raise Damaged("entries are missing or out of date")

    def entries_at(self, keys: Sequence[bytes]) -> Iterator[Entry]:
        """Several to a query, as each query locks the file and looks for a journal."""
        for first in range(0, len(keys), _KEYS_A_QUERY):
            some = keys[first : first + _KEYS_A_QUERY]
            query = f"SELECT key, checksum, value FROM entries WHERE key IN ({','.join('?' * len(some))})"
            with _explained(self.path):
                found = {row[0]: _checked(*row) for row in self._database.execute(query, some).fetchall()}
            yield from (found.get(key, (key, 0, None)) for key in some)

    def is_in_place(self) -> bool:
        return self.path.exists() and self.path.stat().st_ino == self._inode

    def close(self) -> None:
        self._database.close()

    def __getitem__(self, key: str) -> bytes:
        """Only a file that has just been verified is read so, and its checksums are not taken again."""
        row = self._rows[key]
        with _explained(self.path), self._database.blobopen("entries", "value", row, readonly=True) as value:
            return unpack(value.read())

    def __contains__(self, key: object) -> bool:
        return key in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def _rows(self) -> dict[str, int]:
        """Each key's row, until the next write."""
        with _explained(self.path):
            return {
                key.decode(): row for key, row in self._database.execute("SELECT key, rowid FROM entries")
            }

    def _read_head(self) -> Head:
        self._database.execute("PRAGMA trusted_schema = OFF")
        heads = self._database.execute("SELECT head FROM head").fetchall()
        return Head.decode(heads[0][0] if len(heads) == 1 else None, str(self.path))

    def _is_writable(self) -> bool:
        """With another number in byte 18 of its header, SQLite reads a file but never writes it again."""
        with self.path.open("rb") as file:
            return file.read(19)[18:] == b"\x01"


def entry_of(name: str, value: bytes | None) -> Entry:
    key = name.encode()
    return (key, 0, None) if value is None else (key, checksum(key, packed := pack(value)), packed)


def draft_of(path: Path) -> Path:
    return path.with_suffix(".new")


def _connect(path: Path, mode: str = "rw") -> sqlite3.Connection:
    with _explained(path):
        uri = f"{path.absolute().as_uri()}?mode={mode}"
        return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def _write(database: sqlite3.Connection, entries: Iterable[Entry], head: Head) -> Head:
    digest = head.digest
    # EXTRA also syncs the removal of the journal, which is the moment of commit.
    settings = f"PRAGMA synchronous = EXTRA; PRAGMA secure_delete = OFF; PRAGMA cache_size = -{_CACHE_KIB}"
    database.executescript(f"{settings}; BEGIN IMMEDIATE")
    try:
        for entry in entries:
            digest ^= _write_entry(database, *entry)
        head = Head(head.generation, digest)
        database.execute("DELETE FROM head")
        database.execute("INSERT INTO head VALUES (?)", (head.encode(),))
        database.execute("COMMIT")
    finally:
        if database.in_transaction:
            database.execute("ROLLBACK")
    return head


def _write_entry(database: sqlite3.Connection, key: bytes, new: int, packed: bytes | None) -> int:
    """Returns the change of the digest."""
    found = database.execute("SELECT rowid, checksum FROM entries WHERE key = ?", (key,)).fetchone()
    row, old = found or (None, 0)
    if not isinstance(old, int):
        raise Damaged("an entry has no checksum")
    if packed is None:
        database.execute("DELETE FROM entries WHERE rowid = ?", (row,))
    elif row is None:
        database.execute("INSERT INTO entries VALUES (?, ?, ?)", (key, new, packed))
    elif new != old:
        database.execute("UPDATE entries SET checksum = ?, value = ? WHERE rowid = ?", (new, packed, row))
    return old ^ new


def _checked(key: object, sum_: object, packed: object) -> Entry:
    if isinstance(key, bytes) and isinstance(packed, bytes) and (true_sum := checksum(key, packed)) == sum_:
        return key, true_sum, packed
    raise Damaged("an entry fails its checksum")


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn a failure into a DamagedFile, or into a plain OSError where the machine is at fault."""
    try:
        yield
    except (DamagedFile, sqlite3.ProgrammingError):
        raise
    except (Damaged, UnicodeDecodeError) as error:
        raise DamagedFile(path, str(error)) from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0)
        number = _FAULTS_OF_THE_MACHINE.get(code & 0xFF)
        if number is None or code == sqlite3.SQLITE_IOERR_SHORT_READ:
            raise DamagedFile(path, ascii(str(error))[1:-1][:200]) from None
        raise OSError(number, str(error), str(path)) from None
