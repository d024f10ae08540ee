"""The demo on a new install, where no kernel has been compiled yet, beside the released version."""

import os
import resource
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import eitestd
from benchmarks.common import figure, skipping
from tests.support.released import COMMAND, RELEASED, released_env

PATIENCE_S = 300


class Start(NamedTuple):
    first_output_s: float
    longest_silence_s: float
    coupled_s: float
    cpu_s: float


def install(package, folder):
    """A copy with no cache beside it, and the environment in which no other cache is found."""
    shutil.copytree(package, folder / "eitestd", ignore=shutil.ignore_patterns("__pycache__"))
    names = ("PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME")
    return os.environ | dict.fromkeys(names, str(folder))


def start_demo(env):
    """Run the demo until it finds its first coupling, noting when each line appears."""
    cpu_s, times_s = children_cpu_s(), [time.monotonic()]
    command = [*COMMAND, "demo", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as demo:
        watchdog = threading.Timer(PATIENCE_S, demo.kill)
        watchdog.start()
        try:
            lines = [b""]
            while b"coupling appeared" not in lines[-1]:
                lines.append(demo.stdout.readline())
                times_s.append(time.monotonic())
                assert lines[-1], b"the demo ended early:\n" + b"".join(lines)
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate()
            watchdog.cancel()
    silence_s = max(later - earlier for earlier, later in pairwise(times_s))
    return Start(times_s[1] - times_s[0], silence_s, times_s[-1] - times_s[0], children_cpu_s() - cpu_s)


def children_cpu_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main():
    with skipping():
        released = Path(released_env()["PYTHONPATH"], "eitestd")
    first = {}
    for name, package in (RELEASED, released), ("now", Path(eitestd.__file__).parent):
        with tempfile.TemporaryDirectory() as folder:
            env = install(package, Path(folder))
            first[name], second = start_demo(env), start_demo(env)
        figure(f"{name}: first output", first[name].first_output_s, "s")
        figure(f"{name}: longest silence before the first `coupled`", first[name].longest_silence_s, "s")
        figure(f"{name}: first `coupled`", first[name].coupled_s, "s")
        figure(f"{name}: CPU until then, in all processes", first[name].cpu_s, "s")
        figure(f"{name}: first `coupled` at the second start", second.coupled_s, "s")
    before, now = first.values()
    figure(f"Longest silence, relative to {RELEASED}", now.longest_silence_s / before.longest_silence_s, "x")
    figure(f"Time to the first `coupled`, relative to {RELEASED}", now.coupled_s / before.coupled_s, "x")


if __name__ == "__main__":
    main()
