"""The second half of repartitioning: parcels to their shard's lanes."""

import time
from collections.abc import Mapping, Sequence
from functools import partial

from aiokafka import TopicPartition

from eitestd.formats.base import Record, Reject
from eitestd.kafka.consumer import partition_name
from eitestd.kafka.parcels import Parcel, open_parcel, unpack
from eitestd.kafka.pump import Pump
from eitestd.service.kafka.lanes import Lane, open_lanes
from eitestd.service.kafka.session import Session

UNKNOWN_KEPT_S = 60.0
"""A parcel can come from a partition that its forwarder has found and this instance has yet to."""


async def merge(session: Session, topic: str) -> tuple[list[Lane], Pump]:
    """Every shard has a lane from every input partition."""
    worker = session.pipeline.worker
    inlets: dict[TopicPartition, Inlet] = {}
    for number, shard in session.shards.items():
        saved = await worker.call(shard.offsets.copy)
        lanes = await open_lanes(
            worker, shard, {p: saved.get(partition_name(p), 0) for p in session.topics.partitions}
        )
        partition = TopicPartition(topic, number)
        offset = saved.get(partition_name(partition))
        if offset is None:
            offset = (await session.probe.first_offsets([partition]))[partition]
        inlets[partition] = Inlet(lanes, offset)
    pump = session.pump(list(inlets), _Merger(session, inlets))
    return [lane for inlet in inlets.values() for lane in inlet.lanes.values()], pump


class Inlet:
    """A partition of the repartition topic, in which the parcels of all input partitions are mixed.

    An engine that is full wants only some of them. The others are passed over, and read again once they are
    wanted: in a backlog they wait in Kafka, not in memory.
    """

    def __init__(self, lanes: Mapping[TopicPartition, Lane], offset: int) -> None:
        self.lanes = lanes
        self.offset = offset
        self._passed: dict[TopicPartition, int] = {}
        """By input partition, the offset here of its first parcel that was passed over."""
        self._unknown_since_s: dict[TopicPartition, float] = {}

    @property
    def resume_offset(self) -> int:
        return min([self.offset, *self._passed.values()])

    def rewind_if_wanted(self) -> None:
        for origin in list(self._passed):
            if origin not in self.lanes:
                if (
                    time.monotonic() - self._unknown_since_s.setdefault(origin, time.monotonic())
                    > UNKNOWN_KEPT_S
                ):
                    del self._passed[origin]
            elif self.lanes[origin].is_wanted:
                self.offset = min(self.offset, self._passed.pop(origin))

    async def take(self, parcel: Parcel, offset: int) -> None:
        origin = TopicPartition(parcel.topic, parcel.partition)
        lane = self.lanes.get(origin)
        if lane is not None and parcel.next_offset <= lane.progress.position and not parcel.rewound:
            return
        if lane is None or origin in self._passed or not lane.is_wanted:
            self._passed.setdefault(origin, offset)
        else:
            await lane.ingest(unpack(parcel, lane.progress.position), parcel.next_offset)


class _Merger:
    def __init__(self, session: Session, inlets: Mapping[TopicPartition, Inlet]) -> None:
        self._session = session
        self._inlets = inlets

    def next_offset(self, partition: TopicPartition) -> int:
        self._inlets[partition].rewind_if_wanted()
        return self._inlets[partition].offset

    async def take(self, partition: TopicPartition, records: Sequence[Record], next_offset: int) -> None:
        inlet, pipeline = self._inlets[partition], self._session.pipeline
        for record in records:
            try:
                parcel = open_parcel(record.value or b"")
            except ValueError:
                pipeline.rejects.add_messages(
                    [Reject(record, "malformed", "only eitestd may write to this topic")]
                )
            else:
                await inlet.take(parcel, record.offset)
        inlet.offset = next_offset
        shard = self._session.shards[partition.partition]
        await pipeline.worker.submit(
            partial(shard.offsets.update, {partition_name(partition): inlet.resume_offset})
        )
