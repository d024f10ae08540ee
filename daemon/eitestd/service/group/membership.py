"""Being a member of the consumer group: which shards this instance owns, and for how long it may think so.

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

from eitestd.kafka.client import client_options
from eitestd.kafka.coordinator import NO_MEMBER, Coordinator, Member, member_of
from eitestd.kafka.lifetime import BROKER_ERRORS, started
from eitestd.kafka.probe import Probe
from eitestd.model.times import MILLISECOND, SECOND
from eitestd.service.logs import log
from eitestd.service.pipeline import Pipeline
from eitestd.service.tasks import race

BEATS_A_SESSION = 5
HANDOVER_S = 5.0
"""How long a rebalance is held up for a last checkpoint. Without one, the successor reads more again."""
JOINING = "join the group"


class Evicted(TimeoutError):
    """The group may have given this instance's shards to others."""


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, pipeline: Pipeline, topic: str) -> None:
        self._pipeline = pipeline
        self._topic = topic
        self._session_s = pipeline.config.kafka.session_timeout / SECOND
        self._consumer: Any = None
        self._assigned: set[int] | None = None
        self._reassigned = asyncio.Event()
        self._wait_for("the consumer group")

    def member(self) -> Member:
        return NO_MEMBER if self._consumer is None else member_of(self._consumer)

    async def run(self, probe: Probe) -> None:
        kafka, shards = self._pipeline.config.kafka, self._pipeline.shards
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
            self._consumer.subscribe([self._topic], listener=self)
            try:
                coordinator = Coordinator(probe, kafka.group_id)
                await race(self._keep_polling(), self._keep_lease(coordinator), self._follow_assignment())
            finally:
                self._assigned = None
                self._wait_for("the consumer group")
                await shards.close(set(shards.open), HANDOVER_S)

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        await self._pipeline.shards.save(HANDOVER_S)

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        self._assigned = {partition.partition for partition in assigned}
        self._reassigned.set()

    def _wait_for(self, what: str | None) -> None:
        self._pipeline.notices.waiting(JOINING, what)
        self._pipeline.reports.expects_shards = what is not None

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
        pipeline = self._pipeline
        log.info("shards assigned", shards=sorted(assigned))
        await pipeline.shards.close(pipeline.shards.open.keys() - assigned, HANDOVER_S)
        # A shard that seems to have stayed may have had another owner meanwhile. Then this save is refused.
        await pipeline.shards.save(HANDOVER_S)
        while True:
            if missing := sorted(assigned - pipeline.shards.open.keys()):
                self._wait_for(f"the checkpoints of shards {', '.join(map(str, missing))}")
                await pipeline.shards.add(missing)
            self._wait_for(None)
            await asyncio.sleep(1.0)
