"""The folder at `state.path`: its lock, and the place for damaged files."""

import fcntl
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from eitestd.model.errors import RunError
from eitestd.state.checkpoint_file import JOURNAL

DAMAGED_KEPT = 4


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
