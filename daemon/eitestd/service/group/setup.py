"""What an instance in a group does beside reading: it sets up the internal topics and takes part."""

import asyncio
from functools import partial

from eitestd.kafka.claims import VALID_DAYS
from eitestd.kafka.client import client_options
from eitestd.kafka.probe import Probe
from eitestd.kafka.topics import Topics
from eitestd.model.errors import RunError
from eitestd.model.times import DAY, MILLISECOND
from eitestd.service.group.membership import JOINING, Membership
from eitestd.service.group.split_sites import SplitSites
from eitestd.service.internal_topics import InternalTopics
from eitestd.service.kafka.connection import RETRY_S, stay_connected
from eitestd.service.pipeline import Pipeline
from eitestd.service.tasks import race
from eitestd.state.topic import ensure_topic

_SITES_SETTINGS = {
    "cleanup.policy": "compact,delete",
    "retention.ms": str((VALID_DAYS + 1) * DAY // MILLISECOND),
}
# The rows of one record are never split over parcels, and can outgrow the record.
_REPARTITION_SETTINGS = {"cleanup.policy": "delete", "max.message.bytes": str(8 << 20)}


class Group:
    def __init__(self, pipeline: Pipeline) -> None:
        self.topics = InternalTopics.of(pipeline.config)
        self.membership = Membership(pipeline, self.topics.checkpoints)
        self.shard_count = 0
        """The partitions of the checkpoint topic. 0 until that is known to exist."""
        self.split_sites: SplitSites | None = None
        self._pipeline = pipeline

    async def run(self) -> None:
        while not self.shard_count:  # noqa: ASYNC110
            await asyncio.sleep(RETRY_S / 10)
        connected = partial(stay_connected, self._pipeline)
        jobs = [connected(JOINING, self.membership.run)]
        if self.split_sites is not None:
            jobs.append(connected(SplitSites.PURPOSE, self.split_sites.exchange_claims))
        await race(*jobs)

    async def admits(self, inputs: Topics, probe: Probe) -> bool:
        """Whether the inputs can be shared out as they are. The first that can fix the number of shards."""
        pipeline, kafka = self._pipeline, self._pipeline.config.kafka
        counts = inputs.partition_counts
        existing = (await probe.partition_counts([self.topics.checkpoints])).get(self.topics.checkpoints)
        problem = None if kafka.repartition else _unequal(counts, existing)
        pipeline.notices.problem("partition_counts", problem)
        if problem is None and not self.shard_count:
            await self._create_topics(existing or kafka.shards or max(counts.values()))
        return problem is None

    async def _create_topics(self, wanted: int) -> None:
        kafka = self._pipeline.config.kafka
        options = client_options(kafka)
        count = await ensure_topic(options, self.topics.checkpoints, wanted)
        if not kafka.repartition:
            await ensure_topic(options, self.topics.sites, 1, _SITES_SETTINGS)
            self.split_sites = SplitSites(self._pipeline, self.topics.sites, count)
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
