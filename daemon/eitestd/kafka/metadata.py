"""Which topics and partitions the brokers have, and where they begin and end."""

import asyncio
import contextlib
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from typing import Any, Literal, NoReturn

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError, UnknownTopicOrPartitionError, for_code

from eitestd.config.inputs import Input
from eitestd.config.kafka import Kafka
from eitestd.config.root import Config
from eitestd.kafka.client import BROKER_ERRORS, client_options, started
from eitestd.kafka.internals import describe_topics, follow_topics
from eitestd.kafka.own_topics import written_topics
from eitestd.model.runtime import RateLimit, describe, log, now_us
from eitestd.model.source import Sink
from eitestd.model.times import MILLISECOND

REQUEST_TIMEOUT_S = 10
RETRY_S = 1.0
REMIND_EVERY_S = 30.0
LIST_ALL_EVERY_S = 5.0  # a pattern needs the list of all topics, which is long on a large cluster

Offsets = dict[TopicPartition, int]


class MetadataClient:
    """A client of its own: a broker answers each connection in order, and a fetch may hold one for long."""

    def __init__(self, consumer: Any) -> None:
        self.consumer = consumer

    async def partition_counts(self, topics: Collection[str] | None) -> dict[str, int]:
        """Of the topics among `topics` (None: all) that exist."""
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            described = await describe_topics(self.consumer, topics)
        counts = {}
        for code, topic, is_internal, partitions in described:
            if code == TopicAuthorizationFailedError.errno:
                raise TopicAuthorizationFailedError(topic)
            if code and code != UnknownTopicOrPartitionError.errno:
                raise KafkaError(f"topic {topic}: {for_code(code).__name__}")
            if partitions and not is_internal:
                counts[topic] = len(partitions)
        return counts

    async def first_offsets(self, partitions: Collection[TopicPartition]) -> Offsets:
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            return dict(await self.consumer.beginning_offsets(partitions))

    async def end_offsets(self, partitions: Collection[TopicPartition]) -> Offsets:
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            return dict(await self.consumer.end_offsets(partitions))

    async def start_offsets(
        self, partitions: Collection[TopicPartition], start: Literal["earliest", "latest"] | int
    ) -> Offsets:
        """Where `kafka.start_from` points."""
        if start == "earliest":
            return await self.first_offsets(partitions)
        ends = await self.end_offsets(partitions)
        if start == "latest":
            return ends
        since_ms = max(0, (now_us() - start) // MILLISECOND)
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            found = await self.consumer.offsets_for_times(dict.fromkeys(partitions, since_ms))
        return {p: ends[p] if found.get(p) is None else found[p].offset for p in partitions}


@contextlib.asynccontextmanager
async def connect(kafka: Kafka) -> AsyncIterator[MetadataClient]:
    consumer = AIOKafkaConsumer(
        **client_options(kafka),
        isolation_level="read_committed",
        request_timeout_ms=REQUEST_TIMEOUT_S * 1_000,
    )
    async with started(consumer):
        yield MetadataClient(consumer)


async def stay_connected(
    sink: Sink, purpose: str, job: Callable[[MetadataClient], Awaitable[None]]
) -> NoReturn:
    """Run `job` over and over. New clients after a failure end a stall and find brokers that moved."""
    kafka = sink.config.kafka
    servers = ",".join(kafka.bootstrap_servers)
    reminders = RateLimit(lines=1, period_s=REMIND_EVERY_S)
    sink.health.waiting(purpose, f"Kafka at {servers}")
    while True:
        try:
            async with connect(kafka) as metadata:
                while True:
                    await job(metadata)
        except BROKER_ERRORS as error:
            sink.health.waiting(purpose, f"Kafka at {servers}")
            if reminders.admit(type(error).__name__, time.monotonic()) is not None:
                log.warning("waiting for Kafka", bootstrap_servers=servers, to=purpose, error=describe(error))
            await asyncio.sleep(RETRY_S)


class InputTopics:
    """The input topics as they were at one moment. A topic's name counts before a pattern that it fits."""

    def __init__(self, config: Config) -> None:
        self.partition_counts: dict[str, int] = {}
        self._named = {input_.topic: input_ for input_ in config.inputs if input_.topic}
        self._patterns = {input_.topic_pattern: input_ for input_ in config.inputs if input_.topic_pattern}
        self._excluded = written_topics(config)
        self._list_all_at_s = 0.0

    @classmethod
    async def find(cls, config: Config, metadata: MetadataClient) -> "InputTopics":
        topics = cls(config)
        topics.partition_counts = await topics._look(metadata)
        if topics.partition_counts:
            async with asyncio.timeout(REQUEST_TIMEOUT_S):
                await follow_topics(metadata.consumer, topics.partition_counts)
        return topics

    async def have_changed(self, metadata: MetadataClient) -> bool:
        return await self._look(metadata) != self.partition_counts

    @property
    def missing(self) -> list[str]:
        """Named topics that do not exist."""
        return sorted(self._named.keys() - self.partition_counts.keys())

    @property
    def unmatched_patterns(self) -> list[str]:
        return [p for p in self._patterns if not any(re.fullmatch(p, t) for t in self.partition_counts)]

    @property
    def partitions(self) -> list[TopicPartition]:
        """Every partition, and partition 0 of each missing topic."""
        counts = self.partition_counts | dict.fromkeys(self.missing, 1)
        return [TopicPartition(topic, n) for topic, count in sorted(counts.items()) for n in range(count)]

    def partitions_numbered(self, number: int) -> list[TopicPartition]:
        """One partition of every topic, missing ones too."""
        return [TopicPartition(topic, number) for topic in (*self.partition_counts, *self.missing)]

    def has(self, partition: TopicPartition) -> bool:
        return bool(partition.partition < self.partition_counts.get(partition.topic, 0))

    def input_of(self, topic: str) -> Input:
        return self._named.get(topic) or self._fitting(topic)[0]

    def _fitting(self, topic: str) -> list[Input]:
        if topic in self._excluded:
            return []
        return [input_ for pattern, input_ in self._patterns.items() if re.fullmatch(pattern, topic)]

    async def _look(self, metadata: MetadataClient) -> dict[str, int]:
        if not self._patterns or time.monotonic() < self._list_all_at_s:
            return await metadata.partition_counts({*self._named, *self.partition_counts})
        self._list_all_at_s = time.monotonic() + LIST_ALL_EVERY_S
        counts = await metadata.partition_counts(None)
        return {topic: n for topic, n in counts.items() if topic in self._named or self._fitting(topic)}
