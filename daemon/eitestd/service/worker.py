"""The threads that statistics run on, so that the event loop stays free for heartbeats and scrapes."""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from prometheus_client import Histogram

from eitestd.model.runtime import CORES

Result = TypeVar("Result")
Item = TypeVar("Item")

QUEUE_ROWS = 40_000
ROWS_A_JOB = 100
"""What a job counts for beside its rows, so that the queue also holds few small ones."""
MOST_RETEST_THREADS = 8


class Worker:
    """The one thread that engines run on. Jobs run in the order in which they were given."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        """Once there is one, no job runs: an engine that failed halfway is in no state to be saved."""
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="engine")
        self._queued: deque[tuple[Future[object], int]] = deque()
        self._queued_rows = 0

    def call(self, job: Callable[[], Result]) -> asyncio.Future[Result]:
        return asyncio.wrap_future(self._thread.submit(self._run, job))

    def read(self, job: Callable[[], Result]) -> asyncio.Future[Result]:
        """For a job that changes no engine. If it fails, only its caller does."""
        return asyncio.wrap_future(self._thread.submit(job))

    async def submit(self, job: Callable[[], object], rows: int = 0) -> None:
        """Queue a job without waiting for it. Waits while the queue is full: that is what bounds memory."""
        while self._queued_rows >= QUEUE_ROWS:
            oldest, weight = self._queued[0]
            if oldest.done():
                self._queued.popleft()
                self._queued_rows -= weight
            else:
                await asyncio.shield(asyncio.wrap_future(oldest))
        self._queued.append((self._thread.submit(self._run, job), rows + ROWS_A_JOB))
        self._queued_rows += rows + ROWS_A_JOB

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Hold up the jobs that are given from now on, so that another thread may use an engine."""
        resume = threading.Event()
        self._thread.submit(resume.wait)
        try:
            yield
        finally:
            resume.set()

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _run(self, job: Callable[[], Result]) -> Result:
        if self.error is not None:
            raise self.error
        try:
            return job()
        except BaseException as error:
            self.error = error
            raise


class RetestPool:
    """The kernels release the GIL, so retests use every core."""

    def __init__(self, durations: Histogram) -> None:
        self._threads = ThreadPoolExecutor(min(CORES, MOST_RETEST_THREADS), thread_name_prefix="retest")
        self._durations = durations

    def map(self, retest: Callable[[list[Item]], None], groups: list[list[Item]]) -> Iterator[None]:
        def timed(pairs: list[Item]) -> None:
            start_s = time.perf_counter()
            retest(pairs)
            mean_s = (time.perf_counter() - start_s) / len(pairs)
            for _ in pairs:
                self._durations.observe(mean_s)

        return self._threads.map(timed, groups)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
