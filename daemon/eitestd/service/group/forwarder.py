"""The first half of repartitioning: input records to the repartition topic, by site."""

import asyncio
import time
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from aiokafka import TopicPartition

from eitestd.formats.base import Record
from eitestd.kafka.consumer import partition_name
from eitestd.kafka.parcels import pack, shards_of
from eitestd.kafka.pump import Pump
from eitestd.service.kafka.session import Session
from eitestd.service.shard import Shard

# Every stretch costs a parcel for every shard, so a trickle is left to gather.
TRICKLE_BYTES = 16_384
GATHER_S = 0.5


async def forward(session: Session, producer: Any, topic: str, shard_count: int) -> Pump:
    """Each input partition is forwarded by the owner of one shard, in whose checkpoint its offset is kept."""
    keepers: dict[TopicPartition, Shard] = {}
    for number, shard in session.shards.items():
        partitions = [p for p in session.topics.partitions if _keeper_of(p, shard_count) == number]
        starts = await session.starts(partitions, shard.forwarded)
        shard.forwarded.update({partition_name(partition): offset for partition, offset in starts.items()})
        keepers |= {partition: shard for partition in partitions if session.topics.has(partition)}
    forwarder = _Forwarder(session, producer, topic, shard_count, keepers)
    # A partition that gets no more records must still be known to have been read.
    for partition, shard in keepers.items():
        await forwarder.take(partition, (), shard.forwarded[partition_name(partition)])
    return session.pump(list(keepers), forwarder)


def _keeper_of(partition: TopicPartition, shard_count: int) -> int:
    return int(zlib.crc32(partition.topic.encode()) + partition.partition) % shard_count


class _Forwarder:
    def __init__(
        self,
        session: Session,
        producer: Any,
        topic: str,
        shard_count: int,
        keepers: Mapping[TopicPartition, Shard],
    ) -> None:
        self._session = session
        self._producer = producer
        self._topic = topic
        self._shard_count = shard_count
        self._keepers = keepers
        self._gather_until_s = dict.fromkeys(keepers, 0.0)

    def next_offset(self, partition: TopicPartition) -> int | None:
        if time.monotonic() < self._gather_until_s[partition]:
            return None
        return self._keepers[partition].forwarded[partition_name(partition)]

    async def take(self, partition: TopicPartition, records: Sequence[Record], next_offset: int) -> None:
        forwarded, name = self._keepers[partition].forwarded, partition_name(partition)
        decoded = await self._session.decode(partition.topic, records)
        offsets = np.array([record.offset for record in records], np.int64)[decoded.origins]
        shards = shards_of(decoded.batch, self._shard_count)
        rewound = next_offset < forwarded[name]
        sent = []
        for number in range(self._shard_count):
            rows = shards == number
            batch = decoded.batch.take(rows)
            for parcel in pack(
                partition.topic, partition.partition, batch, offsets[rows], next_offset, rewound
            ):
                sent.append(await self._producer.send(self._topic, parcel, partition=number))
        await asyncio.gather(*sent)
        forwarded[name] = next_offset
        self._session.count(partition.topic, records, decoded)
        if sum(len(record.value or b"") for record in records) < TRICKLE_BYTES:
            self._gather_until_s[partition] = time.monotonic() + GATHER_S
