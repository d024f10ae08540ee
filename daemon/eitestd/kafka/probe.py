"""Asks the brokers which partitions exist and where they begin and end."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Collection
from typing import Any, Literal

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError, UnknownTopicOrPartitionError, for_code
from aiokafka.protocol.metadata import MetadataRequest

from eitestd.config.kafka import Kafka
from eitestd.kafka.client import client_options
from eitestd.kafka.lifetime import started
from eitestd.model.times import MILLISECOND

REQUEST_TIMEOUT_S = 10

Offsets = dict[TopicPartition, int]


class Probe:
    """A client of its own: a broker answers each connection in order, and a fetch may hold one for long."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.client = consumer._client

    async def partition_counts(self, topics: Collection[str] | None) -> dict[str, int]:
        """The topics among `topics` (None: all) that exist. Unlike aiokafka's own calls, it creates none."""
        request = MetadataRequest(None if topics is None else list(topics), allow_auto_topic_creation=False)
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            response = await self.client.send(self.client.get_random_node(), request)
        counts = {}
        for code, topic, is_internal, partitions in response.topics:
            error = for_code(code)
            if error is TopicAuthorizationFailedError:
                raise error(topic)
            if code and error is not UnknownTopicOrPartitionError:
                raise KafkaError(f"topic {topic}: {error.__name__}")
            if partitions and not is_internal:
                counts[topic] = len(partitions)
        return counts

    async def follow(self, topics: Collection[str]) -> None:
        """Learn the leaders of `topics` in one request. Left alone, aiokafka asks for one after the other."""
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            await self.client.set_topics(topics)

    async def first_offsets(self, partitions: Collection[TopicPartition]) -> Offsets:
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            return dict(await self._consumer.beginning_offsets(partitions))

    async def end_offsets(self, partitions: Collection[TopicPartition]) -> Offsets:
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            return dict(await self._consumer.end_offsets(partitions))

    async def start_offsets(
        self, partitions: Collection[TopicPartition], start: Literal["earliest", "latest"] | int, now_us: int
    ) -> Offsets:
        """Where `kafka.start_from` points."""
        if start == "earliest":
            return await self.first_offsets(partitions)
        ends = await self.end_offsets(partitions)
        if start == "latest":
            return ends
        since_ms = max(0, (now_us - start) // MILLISECOND)
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            found = await self._consumer.offsets_for_times(dict.fromkeys(partitions, since_ms))
        return {p: ends[p] if found.get(p) is None else found[p].offset for p in partitions}


@contextlib.asynccontextmanager
async def open_probe(kafka: Kafka) -> AsyncIterator[Probe]:
    consumer = AIOKafkaConsumer(
        **client_options(kafka),
        isolation_level="read_committed",
        request_timeout_ms=REQUEST_TIMEOUT_S * 1_000,
    )
    async with started(consumer):
        yield Probe(consumer)
