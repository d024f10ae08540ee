"""What stays the same during one stretch of reading: the config, the topics and the shards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from aiokafka import TopicPartition

from eitestd.formats.base import Decoded, Record
from eitestd.kafka.consumer import partition_name
from eitestd.kafka.probe import Offsets, Probe
from eitestd.kafka.pump import Gap, Pump, Sink
from eitestd.kafka.topics import Topics
from eitestd.service.clock import now_us
from eitestd.service.logs import log
from eitestd.service.pipeline import Pipeline
from eitestd.service.shard import Shard


@dataclass(frozen=True)
class Session:
    pipeline: Pipeline
    probe: Probe
    topics: Topics
    shards: Mapping[int, Shard]

    async def starts(self, partitions: Sequence[TopicPartition], saved: Mapping[str, int]) -> Offsets:
        """Where each partition is read from, given the offsets that were saved by name."""
        new = [p for p in partitions if self.topics.has(p) and partition_name(p) not in saved]
        # All that is in a partition which appeared after the first start is news.
        start = "earliest" if saved or self.pipeline.saw_no_topics else self.pipeline.config.kafka.start_from
        found = await self.probe.start_offsets(new, start, now_us())
        return {p: saved.get(partition_name(p), found.get(p, 0)) for p in partitions}

    def pump(self, partitions: Sequence[TopicPartition], sink: Sink) -> Pump:
        return Pump(self.pipeline.config.kafka, self.probe, partitions, sink, self._report_gap)

    async def decode(self, topic: str, records: Sequence[Record]) -> Decoded:
        return await self.pipeline.messages.decode(self.topics.input_of(topic), topic, records)

    def count(self, topic: str, records: Sequence[Record], decoded: Decoded) -> None:
        self.pipeline.messages.count(self.topics.input_of(topic), records, decoded)

    def _report_gap(self, gap: Gap) -> None:
        place = {"topic": gap.partition.topic, "partition": gap.partition.partition, "offset": gap.offset}
        if gap.offset < gap.first:
            self.pipeline.status.rejected["expired"] += gap.first - gap.offset
            log.error(
                "gap: records were deleted before they were read", **place, records=gap.first - gap.offset
            )
        else:
            log.error("gap: the partition ends before the offset, so it is read from its start", **place)
