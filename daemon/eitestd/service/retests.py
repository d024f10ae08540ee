"""The threads that windows are retested on. The kernels release the GIL."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from prometheus_client import Histogram

Pair = TypeVar("Pair")

MOST_THREADS = 8


class RetestPool:
    def __init__(self, durations: Histogram) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._threads = ThreadPoolExecutor(min(cores, MOST_THREADS), thread_name_prefix="retest")
        self._durations = durations

    def map(self, retest: Callable[[list[Pair]], None], groups: list[list[Pair]]) -> Iterator[None]:
        def timed(pairs: list[Pair]) -> None:
            start_s = time.perf_counter()
            retest(pairs)
            mean_s = (time.perf_counter() - start_s) / len(pairs)
            for _ in pairs:
                self._durations.observe(mean_s)

        return self._threads.map(timed, groups)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
