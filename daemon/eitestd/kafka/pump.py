"""Fetches a fixed set of partitions into a sink, at the sink's pace."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from eitestd.config.kafka import Kafka
from eitestd.formats.base import Record
from eitestd.kafka.consumer import make_consumer, partition_name
from eitestd.kafka.lean_records import LeanRecords
from eitestd.kafka.lifetime import started
from eitestd.kafka.probe import Offsets, Probe

BATCH_RECORDS = 10_000
POLL_MS = 100
STALLED_AFTER_S = 60.0


class Stalled(TimeoutError):
    """A partition has records, and the consumer does not deliver them."""


class Gap(NamedTuple):
    """`offset` is no longer in the partition, which now begins at `first`."""

    partition: TopicPartition
    offset: int
    first: int


class Sink(Protocol):
    def next_offset(self, partition: TopicPartition) -> int | None:
        """Where to read the partition now. None leaves it alone for the moment."""

    async def take(self, partition: TopicPartition, records: Sequence[Record], next_offset: int) -> None:
        """`records` is empty where only aborted transactions, their markers or a gap were passed."""


class Pump:
    def __init__(
        self,
        kafka: Kafka,
        probe: Probe,
        partitions: Sequence[TopicPartition],
        sink: Sink,
        on_gap: Callable[[Gap], None],
    ) -> None:
        self.positions: Offsets = {}
        """How far the sink has taken each partition."""
        self._kafka = kafka
        self._probe = probe
        self._partitions = partitions
        self._sink = sink
        self._on_gap = on_gap
        self._owed: Offsets = {}
        self._watch_at_s = time.monotonic()

    async def run(self) -> NoReturn:
        """It may be cancelled anywhere: the sink knows where to go on."""
        while not self._partitions:
            await asyncio.Event().wait()
        async with started(make_consumer(self._kafka, len(self._partitions))) as consumer:
            consumer.assign(self._partitions)
            while True:
                wanted = self._aim(consumer)
                await self._watch_for_stall(wanted)
                if wanted:
                    await self._fetch(consumer, wanted)
                # getmany() does not yield while it has records.
                await asyncio.sleep(0 if wanted else POLL_MS / 1_000)

    def _aim(self, consumer: Any) -> list[TopicPartition]:
        # Leaving a partition out of getmany() keeps what was fetched of it, where pause() would not.
        wanted = []
        for partition in self._partitions:
            offset = self._sink.next_offset(partition)
            if offset is not None:
                wanted.append(partition)
                if offset != self.positions.get(partition):
                    consumer.seek(partition, offset)
                    self.positions[partition] = offset
        return wanted

    async def _fetch(self, consumer: Any, wanted: list[TopicPartition]) -> None:
        try:
            fetched = await consumer.getmany(*wanted, timeout_ms=POLL_MS, max_records=BATCH_RECORDS)
        except OffsetOutOfRangeError as error:
            fetched = {}
            for partition, first in (await self._probe.first_offsets(list(error.args[0]))).items():
                self._on_gap(Gap(partition, self.positions[partition], first))
                consumer.seek(partition, first)
        for partition in wanted:
            position = await consumer.position(partition)
            if position != self.positions[partition]:
                start_s = time.monotonic()
                await self._sink.take(partition, LeanRecords(partition, fetched.get(partition, ())), position)
                self._watch_at_s += time.monotonic() - start_s  # a slow sink is no stall
                self.positions[partition] = position

    async def _watch_for_stall(self, wanted: list[TopicPartition]) -> None:
        """Raise if a partition had records at the last look, was wanted ever since, and gave none."""
        self._owed = {p: self._owed[p] for p in wanted if self._owed.get(p) == self.positions[p]}
        if time.monotonic() < self._watch_at_s:
            return
        for partition in self._owed:
            raise Stalled(f"{partition_name(partition)} has records, but gave none for {STALLED_AFTER_S:g} s")
        ends = await self._probe.end_offsets(wanted)
        self._owed = {p: self.positions[p] for p in wanted if self.positions[p] < ends[p]}
        self._watch_at_s = time.monotonic() + STALLED_AFTER_S
