"""Reads each input partition straight into its shard."""

from collections.abc import Callable, Mapping, Sequence

from aiokafka import TopicPartition

from eitestd.formats.base import Record
from eitestd.kafka.pump import Pump
from eitestd.model.batch import Batch
from eitestd.service.kafka.lanes import Lane, open_lanes
from eitestd.service.kafka.session import Session

Guard = Callable[[Batch, TopicPartition, Sequence[Record]], Batch]
"""Gives the rows that may be tested."""


async def read_directly(
    session: Session, partitions_of: Callable[[int], list[TopicPartition]], guard: Guard | None = None
) -> tuple[list[Lane], list[Pump]]:
    worker = session.pipeline.worker
    lanes: dict[TopicPartition, Lane] = {}
    for number, shard in session.shards.items():
        starts = await session.starts(partitions_of(number), await worker.call(shard.offsets.copy))
        lanes |= await open_lanes(worker, shard, starts)
    existing = [partition for partition in lanes if session.topics.has(partition)]
    return list(lanes.values()), [session.pump(existing, _IntoLanes(session, lanes, guard))]


class _IntoLanes:
    def __init__(self, session: Session, lanes: Mapping[TopicPartition, Lane], guard: Guard | None) -> None:
        self._session = session
        self._lanes = lanes
        self._guard = guard

    def next_offset(self, partition: TopicPartition) -> int | None:
        lane = self._lanes[partition]
        return lane.progress.position if lane.is_wanted else None

    async def take(self, partition: TopicPartition, records: Sequence[Record], next_offset: int) -> None:
        decoded = await self._session.decode(partition.topic, records)
        batch = self._guard(decoded.batch, partition, records) if self._guard else decoded.batch
        await self._lanes[partition].ingest(batch, next_offset)
        self._session.count(partition.topic, records, decoded)
