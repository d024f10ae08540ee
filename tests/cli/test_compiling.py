import os
import signal
import sys
from pathlib import Path

import pytest

from eitestd.model.runtime import CORES
from tests.stats.test_compiled import READ_ONLY
from tests.support.process import Process

COMMAND = """
import signal
from eitestd.cli.compiling import compiling
from eitestd.config.monitors import Monitor
from eitestd.stats.compiled import kernel

@kernel
def one():
    return 1

@kernel
def two():
    return 2

monitor = Monitor(name="m", event={"name": "e"}, test="ks", signal="level", verdict={"rule": "p_value"})
with compiling([monitor], print):
    print("sum", one() + two())
    signal.pause()
"""
ONE_CORE = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds child processes in /proc")


@pytest.fixture
def start(running, tmp_path):
    def start(prelude=""):
        (script := tmp_path / "command.py").write_text(prelude + COMMAND)
        (log := tmp_path / "log").unlink(missing_ok=True)
        # The cache is keyed by the processor, so no kernel that other tests compiled is found.
        env = {
            "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
            "NUMBA_CPU_NAME": "generic",
            "NUMBA_CPU_FEATURES": "",
        }
        command = running(Process([sys.executable, "-u", script], log, env=env))
        command.wait_for(lambda: "sum 3" in command.output)
        return command

    return start


def children(command):
    return list(map(int, Path(f"/proc/{command.pid}/task/{command.pid}/children").read_text().split()))


@pytest.mark.skipif(CORES < 2, reason="needs a second core")
def test_a_first_start_says_so_once_and_gets_help_and_the_second_does_neither(start, tmp_path):
    first = start()
    assert first.output.count("Compiling kernels") == 1
    helpers = children(first)
    first.wait_for(lambda: any(tmp_path.rglob("pooled.pool-*.nbc")))
    first.stop(signal.SIGINT)
    for pid in helpers:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
    second = start()
    assert (second.output, children(second)) == ("sum 3\n", [])


@pytest.mark.parametrize(("prelude", "advice"), [(READ_ONLY, "Set NUMBA_CACHE_DIR"), (ONE_CORE, "are kept")])
def test_no_helper_is_started_where_it_could_not_help(start, prelude, advice):
    command = start(prelude)
    assert advice in command.output and children(command) == []
