"""The one thread that engines run on, so that the event loop stays free for heartbeats and scrapes."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NoReturn, TypeVar

Result = TypeVar("Result")

QUEUE_LENGTH = 4


class Worker:
    """Jobs run in the order in which they were given."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="engine")
        self._room = asyncio.Semaphore(QUEUE_LENGTH)
        self._failed = asyncio.Event()
        self._error: BaseException | None = None

    async def call(self, job: Callable[[], Result]) -> Result:
        return await asyncio.wrap_future(self._thread.submit(self._run, job))

    async def read(self, job: Callable[[], Result]) -> Result:
        """For a job that changes no engine. If it fails, only its caller does."""
        return await asyncio.wrap_future(self._thread.submit(job))

    async def submit(self, job: Callable[[], object]) -> None:
        """Queue a job without waiting for it. Waits while the queue is full: that is what bounds memory."""
        await self._room.acquire()
        asyncio.wrap_future(self._thread.submit(self._run, job)).add_done_callback(self._finished)

    def fail(self, error: BaseException) -> None:
        """Report the failure of work that nobody waits for."""
        self._error = self._error or error
        self._failed.set()

    async def watch(self) -> NoReturn:
        """Raise the first such failure."""
        await self._failed.wait()
        assert self._error is not None
        raise self._error

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _run(self, job: Callable[[], Result]) -> Result:
        # An engine that failed halfway through a job is in no state to be read or saved.
        if self._error is not None:
            raise self._error
        try:
            return job()
        except BaseException as error:
            self._error = error
            raise

    def _finished(self, job: asyncio.Future[object]) -> None:
        self._room.release()
        if not job.cancelled() and (error := job.exception()):
            self.fail(error)
