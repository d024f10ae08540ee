"""A first start: says that kernels are being compiled, and has another core help.

A kernel is compiled at its first call. While the command compiles the engine's, a child process runs each
monitor's test, whose kernels take about as long and are needed last. If the child fails, only time is lost.
"""

import gc
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from subprocess import DEVNULL, PIPE, Popen
from typing import BinaryIO, cast

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.model.runtime import CORES
from eitestd.stats.compiled import on_compile
from eitestd.stats.window import eitest_window


@contextmanager
def compiling(monitors: Sequence[Monitor], say: Callable[[str], object]) -> Iterator[None]:
    """Does nothing as long as every kernel is found in the cache."""

    def begin(can_cache: bool) -> None:
        once = "They are kept for next time." if can_cache else "Set NUMBA_CACHE_DIR to have them kept."
        say(f"Compiling kernels for this machine, which takes some seconds. {once}")
        if can_cache and CORES > 1 and monitors:
            with suppress(OSError):
                # In a session of its own, so that Ctrl-C reaches only the command, which then ends it.
                command = [sys.executable, "-P", "-m", __name__]
                child = Popen(command, 0, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True)
                children.callback(children.enter_context(child).kill)
                pickle.dump(monitors, cast(BinaryIO, child.stdin))

    with ExitStack() as children:
        on_compile.append(begin)
        children.callback(on_compile.clear)
        yield


if __name__ == "__main__":
    gc.disable()
    for monitor in pickle.load(sys.stdin.buffer):
        shape = (4, monitor.max_lag + 2, 1 if monitor.kind in ("number", "category") else 2)
        episodes = np.random.default_rng(0).random(shape)
        eitest_window(episodes, np.arange(len(episodes)), monitor.window_options)
