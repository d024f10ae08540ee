"""The configured inputs, held against the topics that the brokers have."""

import re
import time
from collections.abc import Collection, Sequence

from aiokafka import TopicPartition

from eitestd.config.inputs import Input
from eitestd.kafka.probe import Probe

# A pattern needs the list of all topics, which is long on a large cluster.
LIST_ALL_EVERY_S = 5.0


class Topics:
    """The input topics as they were at one moment. A topic's name counts before a pattern that it fits."""

    def __init__(self, inputs: Sequence[Input], excluded: Collection[str]) -> None:
        self.partition_counts: dict[str, int] = {}
        self._named = {input_.topic: input_ for input_ in inputs if input_.topic}
        self._patterns = {input_.topic_pattern: input_ for input_ in inputs if input_.topic_pattern}
        self._excluded = excluded
        self._list_all_at_s = 0.0

    @classmethod
    async def find(cls, inputs: Sequence[Input], probe: Probe, excluded: Collection[str] = ()) -> "Topics":
        """No pattern takes in a topic of `excluded`."""
        topics = cls(inputs, excluded)
        topics.partition_counts = await topics._look(probe)
        if topics.partition_counts:
            await probe.follow(topics.partition_counts)
        return topics

    async def have_changed(self, probe: Probe) -> bool:
        return await self._look(probe) != self.partition_counts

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

    async def _look(self, probe: Probe) -> dict[str, int]:
        if not self._patterns or time.monotonic() < self._list_all_at_s:
            return await probe.partition_counts({*self._named, *self.partition_counts})
        self._list_all_at_s = time.monotonic() + LIST_ALL_EVERY_S
        counts = await probe.partition_counts(None)
        return {topic: n for topic, n in counts.items() if topic in self._named or self._fitting(topic)}
