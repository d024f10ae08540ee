"""Moves records from a consumer to the shards, and tells them which partitions are read to their end."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, NoReturn

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from eitestd.batch import BatchBuilder
from eitestd.inputs.formats.base import Record
from eitestd.inputs.formats.decoding import InputDecoder
from eitestd.inputs.kafka.consumer import partition_name
from eitestd.inputs.kafka.probe import Probe
from eitestd.inputs.kafka.progress import Progress
from eitestd.service.clock import now_us
from eitestd.service.logs import log
from eitestd.service.pipeline import Pipeline
from eitestd.service.shard import Shard
from eitestd.service.tasks import race

BATCH_RECORDS = 10_000
SURVEY_EVERY_S = 0.5
IN_FLIGHT_S = 1.0
"""How long a producer's records for one partition may trail those it sent to another."""
STALLED_AFTER_S = 60.0


class Stalled(TimeoutError):
    """A partition has records, and the consumer does not deliver them."""


class Marks(NamedTuple):
    taken_s: float
    by_shard: Mapping[str, Any]


@dataclass(frozen=True)
class Lane:
    """A partition's way to its engine."""

    shard: Shard
    progress: Progress[Marks]
    decoder: InputDecoder
    exists: bool
    """A topic that is still missing is read as one empty partition, so its first records are not late."""


class Reader:
    """Reads a fixed set of partitions. Cancel it anywhere: the shards' offsets say where to go on."""

    def __init__(
        self, pipeline: Pipeline, consumer: Any, probe: Probe, lanes: Mapping[TopicPartition, Lane]
    ) -> None:
        self._pipeline = pipeline
        self._consumer = consumer
        self._probe = probe
        self._lanes = lanes
        self._existing = [partition for partition, lane in lanes.items() if lane.exists]
        self._shards = {lane.shard.name: lane.shard for lane in lanes.values()}

    async def run(self, topics_changed: Callable[[], Awaitable[bool]]) -> None:
        """Read until the topics are no longer those that the lanes were made for."""
        for partition in self._existing:
            self._consumer.seek(partition, self._lanes[partition].progress.position)
        await race(self._keep_fetching(), self._keep_surveying(topics_changed))

    async def _keep_fetching(self) -> NoReturn:
        while True:
            wanted = [partition for partition in self._existing if self._is_wanted(partition)]
            if not wanted:
                await asyncio.sleep(0.05)
                continue
            try:
                fetched = await self._consumer.getmany(*wanted, timeout_ms=100, max_records=BATCH_RECORDS)
            except OffsetOutOfRangeError as error:
                for partition in error.args[0]:
                    await self._skip_gap(partition)
                continue
            # A position also moves without records, over aborted transactions and their markers.
            behind = {partition for partition in wanted if self._lanes[partition].progress.lag}
            for partition in behind | fetched.keys():
                await self._deliver(partition, fetched.get(partition, ()))
            await asyncio.sleep(0)  # getmany() does not yield while it has records

    def _is_wanted(self, partition: TopicPartition) -> bool:
        blocking = self._lanes[partition].shard.blocking
        return blocking is None or partition_name(partition) in blocking

    async def _deliver(self, partition: TopicPartition, records: Sequence[Record]) -> None:
        pipeline, lane = self._pipeline, self._lanes[partition]
        position = await self._consumer.position(partition)
        if position == lane.progress.position:
            return
        batch, rejects = lane.decoder.decode(records, now_us()) if records else (BatchBuilder().build(), [])
        await pipeline.worker.submit(partial(lane.shard.ingest, batch, partition_name(partition), position))
        pipeline.status.records[partition.topic] += len(records)
        pipeline.rejects.add_messages(rejects)
        lane.progress.move_to(position, time.monotonic())
        await self._clear([partition])

    async def _skip_gap(self, partition: TopicPartition) -> None:
        position = self._lanes[partition].progress.position
        first = (await self._probe.start_offsets([partition], "earliest", now_us()))[partition]
        place = {"topic": partition.topic, "partition": partition.partition, "offset": position}
        if position < first:
            self._pipeline.status.rejected["expired"] += first - position
            log.error("gap: records were deleted before they were read", **place, records=first - position)
        else:
            log.error("gap: the partition ends before the offset, so it is read from its start", **place)
        self._consumer.seek(partition, first)
        await self._deliver(partition, ())

    async def _keep_surveying(self, topics_changed: Callable[[], Awaitable[bool]]) -> None:
        marks = deque([await self._take_marks()])
        await asyncio.sleep(IN_FLIGHT_S)
        while True:
            marks.append(await self._take_marks())
            while marks[1].taken_s <= time.monotonic() - IN_FLIGHT_S:
                marks.popleft()
            if await topics_changed():
                return
            ends = await self._probe.end_offsets(self._existing)
            now_s = time.monotonic()
            for partition, lane in self._lanes.items():
                lane.progress.saw_end(ends.get(partition, 0), marks[0], now_s)
                if not self._is_wanted(partition):
                    lane.progress.busy_s = now_s
            await self._clear(list(self._lanes))
            self._take_stock(now_s)
            await asyncio.sleep(SURVEY_EVERY_S)

    async def _take_marks(self) -> Marks:
        shards = self._shards
        by_shard = await self._pipeline.worker.call(lambda: {n: s.engine.mark() for n, s in shards.items()})
        return Marks(time.monotonic(), by_shard)

    async def _clear(self, partitions: Sequence[TopicPartition]) -> None:
        cleared = [
            (lane.shard.engine, partition_name(partition), marks.by_shard[lane.shard.name])
            for partition in partitions
            if (marks := (lane := self._lanes[partition]).progress.take_cleared())
        ]

        def tell_engines() -> None:
            for engine, name, mark in cleared:
                engine.read_to_end(name, mark)

        if cleared:
            await self._pipeline.worker.call(tell_engines)

    def _take_stock(self, now_s: float) -> None:
        self._pipeline.status.lag = {
            (p.topic, p.partition): self._lanes[p].progress.lag for p in self._existing
        }
        read_until_s: dict[Shard, float] = {}
        for lane in self._lanes.values():
            cleared_s = lane.progress.cleared.taken_s if lane.progress.cleared else -math.inf
            read_until_s[lane.shard] = min(cleared_s, read_until_s.get(lane.shard, math.inf))
        for shard, mark_s in read_until_s.items():
            if shard.catch_up is not None and mark_s > -math.inf:
                shard.catch_up.read_until(mark_s, now_s)
        waiting = [p for p, lane in self._lanes.items() if lane.progress.lag and self._is_wanted(p)]
        for partition in waiting:
            if now_s - self._lanes[partition].progress.busy_s > STALLED_AFTER_S:
                raise Stalled(
                    f"{partition_name(partition)} has records, but none came for {STALLED_AFTER_S:g} s"
                )
