"""A function in a process of its own, and what a process has used. Linux only."""

import os
import pickle
import pkgutil
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.environment import REPOSITORY


def memory_mib(field, process="self"):
    """`VmRSS` is what is resident now, and `VmHWM` the most that has been."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1_024


def cpu_s(process):
    """User and system time of all threads."""
    user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def name_of(function):
    """The name under which another process can import it, also from a module that was run with -m."""
    return f"{sys.modules[function.__module__].__spec__.name}:{function.__qualname__}"


def in_own_process(function, *arguments, env=None):
    """What `function(*arguments)` returns in a new interpreter. Its output is this process's."""
    with tempfile.NamedTemporaryFile() as answer:
        status = subprocess.run(
            [sys.executable, "-m", __spec__.name, name_of(function), answer.name],
            input=pickle.dumps(arguments),
            env={**os.environ, **(env or {})},
            cwd=REPOSITORY,
        ).returncode
        if status:
            raise RuntimeError(f"the process ended with status {status}; its output says why")
        return pickle.load(answer)


if __name__ == "__main__":
    result = pkgutil.resolve_name(sys.argv[1])(*pickle.load(sys.stdin.buffer))
    Path(sys.argv[2]).write_bytes(pickle.dumps(result))
