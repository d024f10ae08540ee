"""A lane is one input partition's way to one shard."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from eitestd.kafka.consumer import partition_name
from eitestd.kafka.progress import Progress
from eitestd.model.batch import Batch
from eitestd.service.shard import Shard
from eitestd.service.worker import Worker


class Marks(NamedTuple):
    taken_s: float
    by_shard: Mapping[Shard, Any]


@dataclass(frozen=True)
class Lane:
    partition: TopicPartition
    shard: Shard
    worker: Worker
    progress: Progress[Marks]

    @property
    def is_wanted(self) -> bool:
        blocking = self.shard.blocking
        return blocking is None or partition_name(self.partition) in blocking

    async def ingest(self, batch: Batch, next_offset: int) -> None:
        name = partition_name(self.partition)
        await self.worker.submit(partial(self.shard.ingest, batch, name, next_offset))
        self.progress.position = next_offset


async def open_lanes(
    worker: Worker, shard: Shard, offsets: Mapping[TopicPartition, int]
) -> dict[TopicPartition, Lane]:
    """Make these the partitions that the shard's engine waits for."""
    await worker.call(partial(shard.open_partitions, {partition_name(p): at for p, at in offsets.items()}))
    return {p: Lane(p, shard, worker, Progress(offset)) for p, offset in offsets.items()}
