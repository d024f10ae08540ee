"""Where a shard keeps its checkpoint."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Protocol, TypeVar

from eitestd.state.disk import DiskStore
from eitestd.state.format import Changes

Result = TypeVar("Result")


class Store(Protocol):
    """A write is applied whole or not at all.

    After `Fenced` or `InDoubt` only `load` can go on, and after `Damaged` only `replace`. After any other
    OSError the write can be tried again.
    """

    damage: list[str]
    """A sentence for each damaged checkpoint that was found. The caller reports and clears them."""

    async def load(self) -> Mapping[str, bytes]:
        """The last whole checkpoint. Values are read when asked for, until the next write."""

    async def save(self, changes: Changes) -> None: ...

    async def replace(self, entries: Iterable[tuple[str, bytes]]) -> None:
        """Hold `entries` and nothing else. They are taken one at a time, off the event loop."""

    async def close(self) -> None: ...


class FolderStore(Store):
    """A DiskStore on a thread of its own, so that a slow disk holds up nothing else."""

    def __init__(self, path: Path) -> None:
        self._disk = DiskStore(path)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="checkpoint")
        self.damage = self._disk.damage

    async def load(self) -> Mapping[str, bytes]:
        return await self._call(self._disk.load)

    async def save(self, changes: Changes) -> None:
        await self._call(lambda: self._disk.save(changes))

    async def replace(self, entries: Iterable[tuple[str, bytes]]) -> None:
        await self._call(lambda: self._disk.replace(entries))

    async def close(self) -> None:
        await self._call(self._disk.close)
        self._thread.shutdown()

    async def _call(self, job: Callable[[], Result]) -> Result:
        return await asyncio.wrap_future(self._thread.submit(job))
