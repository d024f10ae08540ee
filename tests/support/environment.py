"""What this machine offers to tests, and what to do when it lacks something."""

import os
import random
import shutil
import socket
import sys
import uuid
from pathlib import Path
from typing import NoReturn

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]
LOOPBACK = "127.0.0.1"

# Below the ephemeral range, so that no outgoing connection takes the port of a server that is restarting.
_PORTS = range(20_000, 32_000)
_ports_given = set()


def unavailable(reason) -> NoReturn:
    """Skip the test, or fail it in CI, where everything is meant to be there."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"{reason} (a skip is a failure when CI=true)", pytrace=False)
    pytest.skip(reason)


def shared_folder():
    folder = REPOSITORY.parent / "shared"
    if not (folder / "data").is_dir():
        give_up = pytest.skip if os.environ.get("EITESTD_TEST_RECORDINGS") == "optional" else unavailable
        give_up("needs the full recordings in ../shared")
    return folder


def program(*names):
    """The path of the first of `names` that is in the virtual environment or on PATH."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    for name in names:
        if path := shutil.which(name, path=search):
            return path
    unavailable(f"needs {' or '.join(names)} on PATH")


def free_port():
    while True:
        port = random.SystemRandom().choice(_PORTS)
        if port not in _ports_given and is_free(port):
            _ports_given.add(port)
            return port


def is_free(port):
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def unique_name(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:12]}"
