"""The store of a shard's checkpoints: a folder for an instance alone, a partition in a group."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from eitestd.config.root import Config
from eitestd.kafka.client import client_options
from eitestd.service.internal_topics import InternalTopics
from eitestd.state.disk import DiskStore
from eitestd.state.kafka import KafkaStore

Result = TypeVar("Result")


class FolderStore:
    """A DiskStore on a thread of its own, so that a slow disk holds up nothing else."""

    def __init__(self, path: Path) -> None:
        self._disk = DiskStore(path)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="checkpoint")

    @property
    def damage(self) -> list[str]:
        return self._disk.damage

    async def load(self) -> Mapping[str, bytes]:
        return await self._call(self._disk.load)

    async def save(self, changes: Mapping[str, bytes | None]) -> None:
        await self._call(lambda: self._disk.save(changes))

    async def replace(self, entries: Mapping[str, bytes | None]) -> None:
        await self._call(lambda: self._disk.replace((k, v) for k, v in entries.items() if v is not None))

    async def close(self) -> None:
        await self._call(self._disk.close)
        self._thread.shutdown()

    async def _call(self, job: Callable[[], Result]) -> Result:
        return await asyncio.wrap_future(self._thread.submit(job))


Store = FolderStore | KafkaStore


def store_of(config: Config, shard_number: int) -> Store | None:
    if config.kafka.mode == "group":
        return KafkaStore(client_options(config.kafka), InternalTopics.of(config).checkpoints, shard_number)
    return None if config.state.path is None else FolderStore(config.state.path)
