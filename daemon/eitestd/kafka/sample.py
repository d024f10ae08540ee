"""The newest records of a topic, read with no consumer group, so that no offsets move."""

import asyncio
import time
from collections.abc import AsyncGenerator, Mapping, Sequence

from aiokafka import AIOKafkaConsumer, TopicPartition

from eitestd.config.kafka import Kafka
from eitestd.formats.base import Record
from eitestd.kafka.client import client_options, started
from eitestd.kafka.metadata import MetadataClient

_SILENT_FOR_S = 30
_BATCH_RECORDS = 200


async def sample(
    kafka: Kafka,
    metadata: MetadataClient,
    partitions: Sequence[TopicPartition],
    most_records: int,
    wait_s: float,
) -> AsyncGenerator[Sequence[Record], None]:
    """Up to `most_records` of each topic, a partition's at a time. An empty topic is watched for `wait_s`."""
    firsts, ends = await metadata.first_offsets(partitions), await metadata.end_offsets(partitions)
    shares: dict[TopicPartition, int] = {}
    empty: list[TopicPartition] = []
    for topic in {partition.topic for partition in partitions}:
        sizes = {p: ends[p] - firsts[p] for p in partitions if p.topic == topic}
        shares |= share_out(sizes, most_records)
        if not any(sizes.values()):
            empty += sizes
    stops = ends | {p: ends[p] + most_records for p in empty}
    options = {"isolation_level": "read_committed", "auto_offset_reset": "none", "fetch_max_wait_ms": 100}
    async with started(AIOKafkaConsumer(**client_options(kafka), **options)) as consumer:
        consumer.assign(partitions)
        for partition in partitions:
            consumer.seek(partition, ends[partition] - shares[partition])
        heard_s = time.monotonic()
        watch_until_s = heard_s + wait_s
        while True:
            watched = [*(p for p in partitions if shares[p]), *(empty * (time.monotonic() < watch_until_s))]
            wanted = [p for p in watched if await consumer.position(p) < stops[p]]
            if not wanted:
                return
            fetched = await consumer.getmany(*wanted, timeout_ms=200, max_records=_BATCH_RECORDS)
            for partition, records in fetched.items():
                if kept := [record for record in records if record.offset < stops[partition]]:
                    yield kept
                heard_s = time.monotonic()
            if time.monotonic() > max(heard_s, watch_until_s) + _SILENT_FOR_S:
                raise TimeoutError
            await asyncio.sleep(0)


def share_out(sizes: Mapping[TopicPartition, int], total: int) -> dict[TopicPartition, int]:
    """Equal shares, with what small partitions cannot use going to the others."""
    shares = {}
    for i, partition in enumerate(sorted(sizes, key=sizes.__getitem__)):
        shares[partition] = min(sizes[partition], total // (len(sizes) - i))
        total -= shares[partition]
    return shares
