"""Being one of a group: its topics, which shards this instance owns, and for how long it may think so.

The group shares out the partitions of the checkpoint topic, one a shard, and the inputs are read apart from
it. So a shard that stays is read all through a rebalance, and input topics may come and go without one.
"""

import asyncio
import contextlib
import time
from collections.abc import Collection
from typing import Any, NoReturn

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from eitestd.kafka.claims import VALID_DAYS, SplitSites
from eitestd.kafka.client import BROKER_ERRORS, client_options, started
from eitestd.kafka.internals import NO_MEMBER, Coordinator, Member, member_of
from eitestd.kafka.metadata import MetadataClient, stay_connected
from eitestd.kafka.own_topics import InternalTopics, ensure_topic
from eitestd.model.errors import RunError
from eitestd.model.runtime import log, race
from eitestd.model.source import Sink
from eitestd.model.times import DAY, MILLISECOND, SECOND

BEATS_A_SESSION = 5
HANDOVER_S = 5.0
"""How long a rebalance is held up for a last checkpoint. Without one, the successor reads more again."""
JOINING = "join the group"

_SITES_SETTINGS = {
    "cleanup.policy": "compact,delete",
    "retention.ms": str((VALID_DAYS + 1) * DAY // MILLISECOND),
}
# The rows of one message are never split over records, and can outgrow the message.
_REPARTITION_SETTINGS = {"cleanup.policy": "delete", "max.message.bytes": str(8 << 20)}


class Evicted(TimeoutError):
    """The group may have given this instance's shards to others."""


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, sink: Sink) -> None:
        self.topics = InternalTopics.of(sink.config)
        self.shard_count = 0
        """The partitions of the checkpoint topic. 0 until that is known to exist."""
        self.split_sites: SplitSites | None = None
        self._sink = sink
        self._has_topics = asyncio.Event()
        self._session_s = sink.config.kafka.session_timeout / SECOND
        self._consumer: Any = None
        self._assigned: set[int] | None = None
        self._reassigned = asyncio.Event()
        self._wait_for("the consumer group")

    def member(self) -> Member:
        return NO_MEMBER if self._consumer is None else member_of(self._consumer)

    async def run(self) -> None:
        await self._has_topics.wait()
        jobs = [stay_connected(self._sink, JOINING, self._take_part)]
        if self.split_sites is not None:
            jobs.append(stay_connected(self._sink, SplitSites.PURPOSE, self.split_sites.exchange_claims))
        await race(*jobs)

    async def admits(self, counts: dict[str, int], metadata: MetadataClient) -> bool:
        """Whether the inputs can be shared out as they are. The first that can fix the number of shards."""
        kafka = self._sink.config.kafka
        existing = (await metadata.partition_counts([self.topics.checkpoints])).get(self.topics.checkpoints)
        problem = None if kafka.repartition else _unequal(counts, existing)
        self._sink.health.problem("partition_counts", problem)
        if problem is None and not self.shard_count:
            await self._create_topics(existing or kafka.shards or max(counts.values()))
        return problem is None

    async def _create_topics(self, wanted: int) -> None:
        kafka = self._sink.config.kafka
        options = client_options(kafka)
        count = await ensure_topic(options, self.topics.checkpoints, wanted)
        if not kafka.repartition:
            await ensure_topic(options, self.topics.sites, 1, _SITES_SETTINGS)
            self.split_sites = SplitSites(self._sink, self.topics.sites, count)
        elif kafka.shards not in (None, count):
            raise RunError(
                f"kafka.shards: group {kafka.group_id} keeps its state in {count} shards; "
                f"write {count}, or start afresh under another group_id"
            )
        elif await ensure_topic(options, self.topics.repartition, count, _REPARTITION_SETTINGS) != count:
            raise RunError(
                f"topic {self.topics.repartition} needs {count} partitions, one a shard; delete it"
            )
        self.shard_count = count
        self._has_topics.set()

    async def _take_part(self, metadata: MetadataClient) -> None:
        kafka = self._sink.config.kafka
        session_ms = kafka.session_timeout // MILLISECOND
        self._consumer = AIOKafkaConsumer(
            **client_options(kafka),
            group_id=kafka.group_id,
            enable_auto_commit=False,
            partition_assignment_strategy=[StickyPartitionAssignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // BEATS_A_SESSION,
            rebalance_timeout_ms=session_ms + round(HANDOVER_S * 1_000),
            request_timeout_ms=session_ms + 30_000,  # a request to join waits for the whole rebalance
        )
        async with started(self._consumer):
            self._wait_for("the consumer group")
            self._consumer.subscribe([self.topics.checkpoints], listener=self)
            try:
                coordinator = Coordinator(metadata.consumer, kafka.group_id)
                await race(self._keep_polling(), self._keep_lease(coordinator), self._follow_assignment())
            finally:
                self._assigned = None
                self._wait_for("the consumer group")
                await self._sink.close_shards(set(self._sink.shards), HANDOVER_S)

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        await self._sink.save(HANDOVER_S)

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        self._assigned = {partition.partition for partition in assigned}
        self._reassigned.set()

    def _wait_for(self, what: str | None) -> None:
        self._sink.health.waiting(JOINING, what)
        self._sink.expects_shards = what is not None

    async def _keep_polling(self) -> NoReturn:
        """Nothing is fetched, but this is where aiokafka raises the group's errors."""
        while True:
            await self._consumer.getmany(timeout_ms=1_000)

    async def _keep_lease(self, coordinator: Coordinator) -> NoReturn:
        """aiokafka does not tell an instance that is cut off, or was frozen, that its session has run out."""
        confirmed_s = time.monotonic()
        while True:
            await asyncio.sleep(self._session_s / BEATS_A_SESSION)
            asked_s = time.monotonic()
            if self._assigned is None:
                confirmed_s = asked_s
                continue
            with contextlib.suppress(*BROKER_ERRORS):
                async with asyncio.timeout(self._session_s / 2):
                    await coordinator.confirm(self.member())
                confirmed_s = asked_s
            if time.monotonic() - confirmed_s > self._session_s:
                raise Evicted("the group has not confirmed this member within kafka.session_timeout")

    async def _follow_assignment(self) -> NoReturn:
        while True:
            await self._reassigned.wait()
            self._reassigned.clear()
            await race(self._hold(self._assigned or set()), self._reassigned.wait())

    async def _hold(self, assigned: set[int]) -> NoReturn:
        """Keep just these shards open. One whose store has failed is opened again from its checkpoint."""
        sink = self._sink
        log.info("shards assigned", shards=sorted(assigned))
        await sink.close_shards(sink.shards.keys() - assigned, HANDOVER_S)
        # A shard that seems to have stayed may have had another owner meanwhile. Then this save is refused.
        await sink.save(HANDOVER_S)
        while True:
            if missing := sorted(assigned - sink.shards.keys()):
                self._wait_for(f"the checkpoints of shards {', '.join(map(str, missing))}")
                await sink.open_shards(missing)
            if assigned <= sink.shards.keys():
                self._wait_for(None)
            await asyncio.sleep(1.0)


def _unequal(counts: dict[str, int], shard_count: int | None) -> str | None:
    listed = ", ".join(f"{topic} has {count}" for topic, count in sorted(counts.items()))
    if len(set(counts.values())) > 1:
        return (
            f"The inputs are not co-partitioned: their partition counts differ ({listed}). "
            "Nothing is read. Set kafka.repartition: true."
        )
    if shard_count is not None and shard_count not in counts.values():
        return (
            f"The group keeps its state in {shard_count} shards, and the inputs have another number of "
            f"partitions ({listed}), so sites have moved. Nothing is read. "
            "Set kafka.repartition: true, or start afresh under another kafka.group_id."
        )
    return None
