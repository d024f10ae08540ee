"""The released version, taken from this clone's history, to run beside the present one.

It runs on the present interpreter and libraries, and compiles its own kernels at their first use.
"""

import fcntl
import functools
import io
import shutil
import subprocess
import sys
import zipfile

from tests.support.daemon import Daemon
from tests.support.environment import REPOSITORY, unavailable

COMMIT = "d6fd06762f2ef4710ce932e18b034a3a8801ce81"
RELEASED = COMMIT[:7]
COMMAND = [sys.executable, "-m", "eitestd"]
"""`eitestd`, of whichever version the environment puts first on the path."""

_FOLDER = REPOSITORY / ".cache" / f"eitestd-{RELEASED}"


@functools.cache
def released_env():
    """The environment variables under which a subprocess imports the released `eitestd`."""
    _FOLDER.parent.mkdir(exist_ok=True)
    with (_FOLDER.parent / "released.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _FOLDER.is_dir():
            _unpack()
    return {"PYTHONPATH": str(_FOLDER / "daemon")}


def released_daemon(config, folder, *, env=None, **options):
    """As `Daemon.run`, for the released version."""
    daemon = Daemon.run(config, folder, env={**(env or {}), **released_env()}, **options)
    daemon.command[:1] = COMMAND
    return daemon


def _unpack():
    if not shutil.which("git"):
        unavailable(f"needs git, to unpack commit {RELEASED}")
    command = ["git", "-C", REPOSITORY, "archive", "--format=zip", COMMIT, "daemon"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        cause = archive.stderr.decode(errors="replace").strip()
        unavailable(f"needs commit {RELEASED}, which `git fetch --unshallow` gets for a clone ({cause})")
    partial = _FOLDER.with_name(f"{_FOLDER.name}.partial")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(partial)
    partial.rename(_FOLDER)
