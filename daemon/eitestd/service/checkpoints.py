"""Saves one shard: its engine's state, its offsets and its undelivered alerts, all as of one moment."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from eitestd.kafka.lifetime import BROKER_ERRORS, describe
from eitestd.service.clock import now_us
from eitestd.service.stores import FolderStore, Store
from eitestd.state.errors import Damaged, Fenced

Entries = dict[str, bytes | None]

PAGE_SAVED_WITHIN_S = 1.0
REST_A_SAVE = 10


class Checkpoints:
    def __init__(self, store: Store, take: Callable[[bool], Awaitable[Entries]]) -> None:
        """`take(whole)` gives what changed since its last call, or everything."""
        self.store = store
        self.saved_us: int | None = None
        self.failure: str | None = None
        """Why the last save failed."""
        self.is_fenced = False
        self._take = take
        self._tried_s = time.monotonic()
        self._took_s = 0.0
        self._unsaved: Entries = {}
        self._needs_whole = False
        self._one_at_a_time = asyncio.Lock()
        self._saves: set[asyncio.Task[None]] = set()

    @property
    def is_saving(self) -> bool:
        return bool(self._saves)

    @property
    def is_broken(self) -> bool:
        """A Kafka transaction that failed may have been committed. Only loading the checkpoint can tell."""
        return self.is_fenced or (self.failure is not None and not isinstance(self.store, FolderStore))

    def is_due(self, every_s: float, has_paged: bool) -> bool:
        """A page is saved early, so that a crash rarely repeats it. But a large fleet is always paging."""
        if has_paged:
            every_s = min(every_s, max(PAGE_SAVED_WITHIN_S, REST_A_SAVE * self._took_s))
        return time.monotonic() - self._tried_s >= every_s

    def save(self, on_error: Callable[[BaseException], None]) -> asyncio.Task[None]:
        """Start a save. Wait for it or not, but never cancel it: the changes that it took would be lost."""

        def finished(task: asyncio.Task[None]) -> None:
            self._saves.discard(task)
            if not task.cancelled() and (error := task.exception()):
                on_error(error)

        task = asyncio.create_task(self._save())
        self._saves.add(task)
        task.add_done_callback(finished)
        return task

    async def close(self) -> None:
        for task in self._saves:
            task.cancel()
        await self.store.close()

    async def _save(self) -> None:
        async with self._one_at_a_time:
            if self.is_broken:
                return
            taken_us, start_s = now_us(), time.monotonic()
            try:
                await self._write()
            except Fenced:
                self.is_fenced = True
            except BROKER_ERRORS as error:
                self.failure = describe(error)
            else:
                self.saved_us, self.failure, self._unsaved = taken_us, None, {}
            self._tried_s = time.monotonic()
            self._took_s = self._tried_s - start_s

    async def _write(self) -> None:
        self._unsaved |= await self._take(False)
        if not self._needs_whole:
            try:
                await self.store.save(self._unsaved)
            except Damaged:
                if not isinstance(self.store, FolderStore):
                    raise
                self._needs_whole = True
        if self._needs_whole and isinstance(self.store, FolderStore):
            await self.store.replace(await self._take(True))
            self._needs_whole = False
