"""The source of `eitestd run`: reads the input topics into whichever shards this instance owns."""

import asyncio
import contextlib
import time
from collections.abc import Coroutine, Mapping, Sequence
from functools import partial
from typing import NoReturn

from aiokafka import TopicPartition

from eitestd.kafka.client import BROKER_ERRORS, started
from eitestd.kafka.dead_letters import DeadLetters
from eitestd.kafka.fetcher import Fetcher, partition_name
from eitestd.kafka.group import Group
from eitestd.kafka.internals import NO_MEMBER, Coordinator
from eitestd.kafka.metadata import RETRY_S, InputTopics, MetadataClient, Offsets, stay_connected
from eitestd.kafka.reader import PartitionReader, Session, watch_ends
from eitestd.kafka.repartition import FORWARDED, Forwarder, RepartitionReader, forwarding_producer, keeper_of
from eitestd.model.runtime import describe, log, race
from eitestd.model.source import Position, ShardSink, Sink, Source

READING = "read"
COMMIT_EVERY_S = 2.0
RENEW_EVERY_S = 600.0  # the broker forgets offsets that are not renewed
FAILURES_TO_WARN = 5  # a rebalance makes a commit or two fail


class KafkaSource(Source):
    is_live = True

    def __init__(self) -> None:
        self._group: Group | None = None
        self._dead_letters: DeadLetters | None = None
        self._saw_no_topics = False
        """Whether the daemon ran before any input topic existed, so that `start_from` has nothing to skip."""

    async def run(self, sink: Sink) -> None:
        config = sink.config
        sink.health.waiting(READING, "Kafka")
        jobs: list[Coroutine[None, None, object]] = [
            stay_connected(sink, READING, partial(self._read_until_change, sink))
        ]
        if config.kafka.mode == "group":
            self._group = Group(sink)
            jobs.append(self._group.run())
            if config.state.path is not None:
                log.warning("state.path is not used in a group", checkpoints=self._group.topics.checkpoints)
        elif config.state.path is None:
            log.warning("state.path is not set, so a restart begins with empty windows")
        if topic := config.kafka.dead_letter_topic:
            self._dead_letters = DeadLetters(config.kafka, topic, sink.status, sink.health)
            jobs.append(self._dead_letters.run())
        await race(*jobs)

    def saved(self, shard: int, positions: Mapping[str, Position]) -> None:
        """Kafka keeps its records whether they were read or not."""

    async def _read_until_change(self, sink: Sink, metadata: MetadataClient) -> None:
        """Read until the topics, the shards or the config change."""
        await race(sink.changed.wait(), self._read(sink, metadata, dict(sink.shards)))

    async def _read(self, sink: Sink, metadata: MetadataClient, shards: Mapping[int, ShardSink]) -> None:
        status, group = sink.status, self._group
        topics = await InputTopics.find(sink.config, metadata)
        missing = [*topics.missing, *topics.unmatched_patterns]
        if missing and missing != status.missing_topics:
            log.warning("waiting for topics", topics=missing)
        status.missing_topics, status.lag = missing, {}
        counts = topics.partition_counts
        if not counts or (group is not None and not await group.admits(counts, metadata)):
            self._saw_no_topics |= not counts
            lack = "inputs with equal partition counts" if counts else f"topics {', '.join(missing)}"
            sink.health.waiting(READING, lack)
            while not await topics.have_changed(metadata):  # noqa: ASYNC110
                await asyncio.sleep(RETRY_S)
            return
        guard = group.split_sites.guard if group and group.split_sites else None
        session = Session(sink, metadata, topics, shards, self._dead_letters, guard)
        async with contextlib.AsyncExitStack() as clients:
            if group is not None and sink.config.kafka.repartition:
                readers, fetchers = await self._read_repartitioned(session, group, clients)
            else:
                readers, fetchers = await self._read_directly(session)
            sink.health.waiting(READING, None)
            status.records.update(dict.fromkeys(counts, 0))
            log.info("reading", partitions=counts, **({"shards": sorted(shards)} if group else {}))
            fetching = (fetcher.run() for fetcher in fetchers)
            await race(*fetching, watch_ends(session, readers), self._keep_committing(session, fetchers))

    async def _read_directly(self, session: Session) -> tuple[list[PartitionReader], list[Fetcher]]:
        topics, readers = session.topics, []
        for number, shard in session.shards.items():
            partitions = topics.partitions_numbered(number) if self._group else topics.partitions
            await self._find_starts(session, shard, partitions)
            readers += await self._assign(session, shard, partitions)
        return readers, [session.fetcher({r.partition: r for r in readers if topics.has(r.partition)})]

    async def _read_repartitioned(
        self, session: Session, group: Group, clients: contextlib.AsyncExitStack
    ) -> tuple[list[PartitionReader], list[Fetcher]]:
        """Each input partition is forwarded by the owner of one shard, and has a reader in every shard."""
        producer = await clients.enter_async_context(started(forwarding_producer(session.sink.config.kafka)))
        inputs, topic = session.topics.partitions, group.topics.repartition
        readers, mergers, forwarders = [], {}, {}
        for number, shard in session.shards.items():
            own, own_readers = TopicPartition(topic, number), await self._assign(session, shard, inputs)
            if partition_name(own) not in shard.positions:
                shard.positions[partition_name(own)] = (await session.metadata.first_offsets([own]))[own]
            mergers[own] = RepartitionReader(session, own, shard, own_readers)
            readers += own_readers
            kept = [partition for partition in inputs if keeper_of(partition, group.shard_count) == number]
            await self._find_starts(session, shard, kept, FORWARDED)
            for partition in filter(session.topics.has, kept):
                forwarder = Forwarder(session, partition, shard, producer, topic, group.shard_count)
                # A partition that gets no more records must still be known to have been read.
                await forwarder.take((), forwarder.next_offset())
                forwarders[partition] = forwarder
        return readers, [session.fetcher(mergers), session.fetcher(forwarders)]

    async def _assign(
        self, session: Session, shard: ShardSink, partitions: Sequence[TopicPartition]
    ) -> list[PartitionReader]:
        await shard.assign(self, list(map(partition_name, partitions)))
        return [PartitionReader(session, partition, shard) for partition in partitions]

    async def _find_starts(
        self, session: Session, shard: ShardSink, partitions: Sequence[TopicPartition], prefix: str = ""
    ) -> None:
        """Give a position to each partition that has none under `prefix` and its name."""
        new = {p: name for p in partitions if (name := prefix + partition_name(p)) not in shard.positions}
        # All that is in a partition which appeared after the first start is news.
        is_news = self._saw_no_topics or any(name.startswith(prefix) for name in shard.positions)
        start = "earliest" if is_news else session.sink.config.kafka.start_from
        found = await session.metadata.start_offsets(list(filter(session.topics.has, new)), start)
        shard.positions.update({name: found.get(partition, 0) for partition, name in new.items()})

    async def _keep_committing(self, session: Session, fetchers: Sequence[Fetcher]) -> NoReturn:
        """For lag tools. Reading resumes from checkpoints, never from these offsets."""
        coordinator = Coordinator(session.metadata.consumer, session.sink.config.kafka.group_id)
        committed: Offsets = {}
        renew_at_s, failures = 0.0, 0
        while True:
            await asyncio.sleep(COMMIT_EVERY_S)
            if time.monotonic() >= renew_at_s:
                committed, renew_at_s = {}, time.monotonic() + RENEW_EVERY_S
            moved = {p: at for each in fetchers for p, at in each.positions.items() if committed.get(p) != at}
            if not moved:
                continue
            try:
                await coordinator.commit(moved, self._group.member() if self._group else NO_MEMBER)
            except BROKER_ERRORS as error:
                failures += 1
                if failures == FAILURES_TO_WARN:
                    log.warning("cannot commit offsets, so lag tools are out of date", error=describe(error))
            else:
                committed, failures = committed | moved, 0
