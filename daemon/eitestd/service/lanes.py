"""Where each partition's reading starts."""

import time
from collections.abc import Mapping
from functools import partial

from aiokafka import TopicPartition

from eitestd.inputs.formats.decoding import InputDecoder
from eitestd.inputs.kafka.consumer import partition_name
from eitestd.inputs.kafka.probe import Probe
from eitestd.inputs.kafka.progress import Progress
from eitestd.inputs.kafka.topics import Topics
from eitestd.service.catch_up import CatchUp
from eitestd.service.clock import now_us
from eitestd.service.pipeline import Pipeline
from eitestd.service.reader import Lane
from eitestd.service.shard import Shard


async def open_lanes(
    pipeline: Pipeline, probe: Probe, topics: Topics, shard: Shard, partitions: list[TopicPartition]
) -> dict[TopicPartition, Lane]:
    """Declare `partitions` to the shard's engine. Each goes on from the shard's offset, if it has one."""
    config = pipeline.config
    known: Mapping[str, int] = await pipeline.worker.call(shard.offsets.copy)
    new = [p for p in partitions if topics.has(p) and partition_name(p) not in known]
    # All that is in a partition which appeared since the shard began is news to it.
    starts = await probe.start_offsets(new, "earliest" if known else config.kafka.start_from, now_us())
    offsets = {partition_name(p): known.get(partition_name(p), starts.get(p, 0)) for p in partitions}
    await pipeline.worker.call(partial(shard.open_partitions, offsets))
    shard.catch_up = shard.catch_up or CatchUp()
    decoders = {t: InputDecoder(topics.input_of(t), config.limits) for t in {p.topic for p in partitions}}
    now_s = time.monotonic()
    return {
        p: Lane(shard, Progress(offsets[partition_name(p)], now_s), decoders[p.topic], topics.has(p))
        for p in partitions
    }
