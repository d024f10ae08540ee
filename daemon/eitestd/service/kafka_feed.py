"""The feed of `eitestd run`: connects, reads, and connects again for as long as the daemon runs."""

import asyncio
import time
from functools import partial
from typing import NoReturn

from eitestd.inputs.kafka.consumer import make_consumer
from eitestd.inputs.kafka.probe import Probe, open_probe
from eitestd.inputs.kafka.topics import Topics
from eitestd.kafka_lifetime import BROKER_ERRORS, describe, started
from eitestd.service.lanes import open_lanes
from eitestd.service.logs import RateLimit, log
from eitestd.service.pipeline import Pipeline
from eitestd.service.reader import Reader
from eitestd.service.shard import EVERYTHING

RETRY_S = 1.0
REMIND_EVERY_S = 30.0


async def read_kafka(pipeline: Pipeline) -> NoReturn:
    """After any failure the clients are made anew, which mends a stall and finds brokers that moved."""
    kafka, status = pipeline.config.kafka, pipeline.status
    servers = ",".join(kafka.bootstrap_servers)
    status.waiting_for = f"Kafka at {servers}"
    reminders = RateLimit(lines=1, period_s=REMIND_EVERY_S)
    while True:
        try:
            async with open_probe(kafka) as probe:
                while True:
                    await _read_topics(pipeline, probe)
        except BROKER_ERRORS as error:
            status.waiting_for = f"Kafka at {servers}"
            if reminders.admit(type(error).__name__, time.monotonic()) is not None:
                log.warning("waiting for Kafka", bootstrap_servers=servers, error=describe(error))
            await asyncio.sleep(RETRY_S)


async def _read_topics(pipeline: Pipeline, probe: Probe) -> None:
    """Read until a topic or a partition comes or goes."""
    config, status = pipeline.config, pipeline.status
    topics = await Topics.find(config.inputs, probe)
    shard = await pipeline.open_shard(EVERYTHING)
    lanes = await open_lanes(pipeline, probe, topics, shard, topics.partitions)
    status.missing_topics = topics.missing
    if topics.missing:
        log.warning("waiting for topics", topics=topics.missing)
    if not topics.partition_counts:
        status.waiting_for = f"topics {', '.join(topics.missing)}"
        while not await topics.have_changed(probe):  # noqa: ASYNC110
            await asyncio.sleep(RETRY_S)
        return
    async with started(make_consumer(config.kafka, len(lanes))) as consumer:
        consumer.assign([partition for partition, lane in lanes.items() if lane.exists])
        status.waiting_for = None
        status.records.update(dict.fromkeys(topics.partition_counts, 0))
        log.info("reading", partitions=topics.partition_counts)
        await Reader(pipeline, consumer, probe, lanes).run(partial(topics.have_changed, probe))
