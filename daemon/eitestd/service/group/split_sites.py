"""Keeps a site that lies in two shards from being tested in either."""

import asyncio
from collections.abc import Sequence
from typing import Any, NoReturn

import msgspec
import numpy as np
from aiokafka import AIOKafkaProducer, TopicPartition

from eitestd.formats.base import Record
from eitestd.kafka.claims import Claim, Claims
from eitestd.kafka.client import client_options
from eitestd.kafka.lifetime import started
from eitestd.kafka.probe import Probe
from eitestd.kafka.pump import Pump
from eitestd.model.batch import Batch
from eitestd.model.times import DAY
from eitestd.service.clock import now_us
from eitestd.service.pipeline import Pipeline
from eitestd.service.tasks import race

PUBLISH_EVERY_S = 0.25

_read_claim = msgspec.json.Decoder(tuple[str, Claim]).decode


class SplitSites:
    PURPOSE = "compare sites"

    def __init__(self, pipeline: Pipeline, topic: str, shard_count: int) -> None:
        limits = pipeline.config.limits
        self._pipeline = pipeline
        self._partition = TopicPartition(topic, 0)
        self._claims = Claims(limits.sites * shard_count, limits.name_length)
        self._claims.start_day(now_us() // DAY)
        self._offset = 0
        self._split_count = 0

    def guard(self, batch: Batch, partition: TopicPartition, records: Sequence[Record]) -> Batch:
        sites = {source[0] for source in batch.sources}
        self._claims.see(sites, partition, records)
        if self._claims.split.keys().isdisjoint(sites):
            return batch
        refused = np.array([source[0] in self._claims.split for source in batch.sources])[batch.source_ids]
        self._pipeline.status.rejected["not_co_partitioned"] += int(refused.sum())
        return batch.take(~refused)

    async def exchange_claims(self, probe: Probe) -> None:
        kafka = self._pipeline.config.kafka
        async with started(AIOKafkaProducer(**client_options(kafka), linger_ms=20)) as producer:
            self._pipeline.notices.waiting(self.PURPOSE, None)
            # Claims that retention deleted had expired.
            pump = Pump(kafka, probe, [self._partition], self, on_gap=lambda _: None)
            await race(pump.run(), self._keep_publishing(producer))

    def next_offset(self, partition: TopicPartition) -> int:
        return self._offset

    async def take(self, partition: TopicPartition, records: Sequence[Record], next_offset: int) -> None:
        for record in records:
            try:
                self._claims.learn(*_read_claim(record.value or b""))
            except ValueError:
                self._pipeline.status.rejected["malformed"] += 1
        self._offset = next_offset

    async def _keep_publishing(self, producer: Any) -> NoReturn:
        claims = self._claims
        while True:
            claims.start_day(now_us() // DAY)
            if len(claims.split) != self._split_count:
                self._split_count = len(claims.split)
                self._pipeline.reports.withheld_sites = frozenset(claims.split)
                self._pipeline.notices.problem("partitioning", claims.problem())
            unsent = claims.unsent.copy()
            sent = [
                await producer.send(
                    self._partition.topic, msgspec.json.encode((key[0], claim)), msgspec.json.encode(key)
                )
                for key, claim in unsent.items()
            ]
            await asyncio.gather(*sent)
            for key in unsent:
                del claims.unsent[key]
            await asyncio.sleep(PUBLISH_EVERY_S)
