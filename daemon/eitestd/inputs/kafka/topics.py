"""The configured inputs, held against the topics that the brokers have."""

from collections.abc import Sequence

from aiokafka import TopicPartition

from eitestd.config.inputs import Input
from eitestd.inputs.kafka.probe import Probe


class Topics:
    """The input topics as they were at one moment."""

    def __init__(self, inputs: Sequence[Input], partition_counts: dict[str, int]) -> None:
        self._inputs = {input_.topic: input_ for input_ in inputs}
        self.partition_counts = partition_counts
        self.missing = sorted(self._inputs.keys() - partition_counts.keys())

    @classmethod
    async def find(cls, inputs: Sequence[Input], probe: Probe) -> "Topics":
        counts = await probe.partition_counts({input_.topic for input_ in inputs})
        if counts:
            await probe.follow(counts)
        return cls(inputs, counts)

    async def have_changed(self, probe: Probe) -> bool:
        return await probe.partition_counts(self._inputs) != self.partition_counts

    @property
    def partitions(self) -> list[TopicPartition]:
        """Every partition, and partition 0 of each missing topic."""
        counts = self.partition_counts | dict.fromkeys(self.missing, 1)
        return [TopicPartition(topic, n) for topic, count in sorted(counts.items()) for n in range(count)]

    def has(self, partition: TopicPartition) -> bool:
        return bool(partition.partition < self.partition_counts.get(partition.topic, 0))

    def input_of(self, topic: str) -> Input:
        return self._inputs[topic]
