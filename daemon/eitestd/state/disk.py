"""Checkpoints on disk.

Two files take turns, and each is a whole checkpoint: the newest, and the one before. They share nothing, so
damage to any part of one leaves the other. A save brings the older file up to date with the changes of the
last save and of this one.
"""

import fcntl
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import chain, starmap
from pathlib import Path
from typing import BinaryIO, Self

from eitestd.model.errors import RunError
from eitestd.state.checkpoint_file import JOURNAL, CheckpointFile, DamagedFile, Entry, draft_of, entry_of
from eitestd.state.format import Changes, Damaged

_NAMES = ("checkpoint-a.db", "checkpoint-b.db")
DAMAGED_KEPT = 4


class DiskStore:
    """Holds the folder's lock until it is closed. Any thread may use it, one at a time."""

    def __init__(self, path: Path) -> None:
        self._folder = Path(path)
        self._lock = lock(self._folder)
        self._paths = [self._folder / name for name in _NAMES]
        self._newest: CheckpointFile | None = None
        self._older: CheckpointFile | None = None
        self._behind: set[bytes] = set()
        """The keys in which the older file differs from the newest."""
        self._is_loaded = False
        self._needs_everything = False
        self.damage: list[str] = []
        """A sentence for each damaged file that was found. The caller reports and clears them."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in self._paths if path.exists())

    def load(self) -> Mapping[str, bytes]:
        """The newest whole checkpoint, or nothing. It reads from disk, and is valid until the next save."""
        self._close_files()
        try:
            self._open_files()
        except OSError as error:
            self._close_files()
            raise RunError(
                f"{self._folder}: cannot read the checkpoints: {error}; check the disk and the files' rights"
            ) from None
        self._is_loaded, self._needs_everything = True, False
        return {} if self._newest is None else self._newest

    def save(self, changes: Changes) -> None:
        """Apply all of `changes` or, with an OSError, none. After `Damaged`, only `replace` can go on."""
        if not self._is_loaded:
            self.load()
        if self._newest is not None and not self._newest.is_in_place():
            self._give_up(DamagedFile(self._newest.path, "it was removed or replaced while in use"))
        if self._needs_everything:
            raise Damaged(f"{self._folder}: the newest checkpoint was damaged while in use")
        keys = {key.encode() for key in changes}
        try:
            written = self._write(starmap(entry_of, changes.items()), keys)
        except DamagedFile as error:
            if not self._give_up(error):
                raise
            self.save(changes)
        else:
            self._older, self._newest, self._behind = self._newest, written, keys

    def replace(self, entries: Iterable[tuple[str, bytes]]) -> None:
        """Save exactly `entries`, one at a time, to both files."""
        if not self._is_loaded:
            self.load()
        if not (self._folder / "lock").exists():
            stale, self._lock = self._lock, lock(self._folder)
            stale.close()
        self._start_over(starmap(entry_of, entries))
        self._needs_everything = False
        assert self._newest is not None
        self._start_over(self._newest.entries())

    def close(self) -> None:
        self._close_files()
        self._lock.close()

    @property
    def _next_generation(self) -> int:
        return 1 + max((file.head.generation for file in self._files), default=0)

    @property
    def _files(self) -> list[CheckpointFile]:
        return [file for file in (self._newest, self._older) if file is not None]

    def _write(self, changes: Iterable[Entry], keys: set[bytes]) -> CheckpointFile:
        newest, older = self._newest, self._older
        if newest is None:
            return self._create(changes)
        if older is None:
            return self._create(chain((entry for entry in newest.entries() if entry[0] not in keys), changes))
        older.write(chain(newest.entries_at(sorted(self._behind - keys)), changes), self._next_generation)
        return older

    def _create(self, entries: Iterable[Entry]) -> CheckpointFile:
        """A new file in the older one's place."""
        files = self._files
        path = self._paths[bool(files) and files[0].path == self._paths[0]]
        return CheckpointFile.create(path, entries, self._next_generation)

    def _start_over(self, entries: Iterable[Entry]) -> None:
        """With no older file on record, the next save copies the newest whole."""
        written = self._create(entries)
        kept = self._files[:1]
        is_copy = bool(kept) and kept[0].head.digest == written.head.digest
        for file in self._files[is_copy:]:
            file.close()
        self._newest, self._older, self._behind = written, kept[0] if is_copy else None, set()

    def _open_files(self) -> None:
        present = [path for path in self._paths if path.exists()]
        with ThreadPoolExecutor() as threads:  # SQLite and SHA-256 release the GIL
            attempts = [threads.submit(_open_whole, path) for path in present]
        whole = [attempt.result() for attempt in attempts if attempt.exception() is None]
        whole.sort(key=lambda each: -each[0].head.generation)
        self._newest, self._older = ([file for file, _ in whole] + [None, None])[:2]
        errors = []
        for error in filter(None, (attempt.exception() for attempt in attempts)):
            if not isinstance(error, DamagedFile):
                raise error
            errors.append(error)
        # Nothing is moved or removed until both files are known not to be of a newer format.
        for path in self._paths:
            draft_of(path).unlink(missing_ok=True)
        outcome = "no whole checkpoint is left, so windows start empty"
        if whole:
            outcome = f"checkpoint {whole[0][0].head.generation} in {whole[0][0].path.name} is used"
        self.damage += [f"{error} and kept as {set_aside(error.path)}; {outcome}" for error in errors]
        if len(present) == 1 and self._next_generation > 2:
            self.damage += [f"{path} is missing; {outcome}" for path in self._paths if path not in present]
        if len(whole) == 2:
            (_, new), (_, old) = whole
            self._behind = {key for key, _ in new.items() ^ old.items()}

    def _give_up(self, error: DamagedFile) -> bool:
        """Stop using a file that was damaged while in use. Returns whether saving can go on without it."""
        if self._older is not None and error.path == self._older.path:
            file, self._older = self._older, None
        elif self._newest is not None and error.path == self._newest.path:
            file, self._newest, self._needs_everything = self._newest, None, True
        else:
            return False
        file.close()
        kept = f" and kept as {set_aside(file.path)}" if file.path.exists() else ""
        self.damage.append(f"{error}{kept}; it is written anew")
        return not self._needs_everything

    def _close_files(self) -> None:
        for file in self._files:
            file.close()
        self._newest = self._older = None
        self._is_loaded = False


def _open_whole(path: Path) -> tuple[CheckpointFile, dict[bytes, int]]:
    file = CheckpointFile(path)
    try:
        return file, file.verify()
    except BaseException:
        file.close()
        raise


def has_checkpoint(folder: Path) -> bool:
    return any((folder / name).exists() for name in _NAMES)


def lock(folder: Path) -> BinaryIO:
    """Make the folder and hold it until the returned file is closed or the process ends, however it ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = (folder / "lock").open("ab")
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise RunError(
            f"{folder}: cannot keep checkpoints here: {cause}; set state.path to a folder that "
            f"user {os.getuid()} can write to"
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        file.close()
        if isinstance(error, BlockingIOError):
            raise RunError(
                f"{folder}: is locked by another eitestd; stop that one, or give each its own state.path"
            ) from None
        raise RunError(f"{folder}: cannot be locked: {error.strerror}; put it on a local disk") from None
    return file


def set_aside(path: Path) -> Path:
    """Move a damaged file and its journal out of the way, and return where it is now."""
    folder = path.parent / "damaged"
    folder.mkdir(exist_ok=True)
    kept = folder / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}-{path.name}"
    for suffix in ("", JOURNAL):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    older = sorted(file for file in folder.glob("*Z-checkpoint-?.db") if file != kept)
    for file in older[: 1 - DAMAGED_KEPT]:
        for suffix in ("", JOURNAL):
            Path(f"{file}{suffix}").unlink(missing_ok=True)
    return kept
