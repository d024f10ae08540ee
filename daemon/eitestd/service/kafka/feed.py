"""The feed of `eitestd run`: reads the input topics into whichever shards this instance owns."""

import asyncio
import contextlib
from functools import partial

from aiokafka import AIOKafkaProducer

from eitestd.kafka.client import client_options
from eitestd.kafka.coordinator import NO_MEMBER, Coordinator
from eitestd.kafka.lifetime import started
from eitestd.kafka.probe import Probe
from eitestd.kafka.pump import Pump
from eitestd.kafka.topics import Topics
from eitestd.service.group.forwarder import forward
from eitestd.service.group.merger import merge
from eitestd.service.group.setup import Group
from eitestd.service.internal_topics import written_topics
from eitestd.service.kafka.commits import keep_committing
from eitestd.service.kafka.connection import RETRY_S, stay_connected
from eitestd.service.kafka.direct import read_directly
from eitestd.service.kafka.lanes import Lane
from eitestd.service.kafka.session import Session
from eitestd.service.kafka.survey import Survey
from eitestd.service.logs import log
from eitestd.service.pipeline import Pipeline
from eitestd.service.tasks import race

READING = "read"
LARGEST_REQUEST_BYTES = 64 << 20  # the broker's own limit is the one that should count


async def read_kafka(pipeline: Pipeline) -> None:
    config = pipeline.config
    group = Group(pipeline) if config.kafka.mode == "group" else None
    if group is None and config.state.path is None:
        log.warning("state.path is not set, so a restart begins with empty windows")
    if group is not None and config.state.path is not None:
        log.warning("state.path is not used in a group", checkpoints=group.topics.checkpoints)
    reading = stay_connected(pipeline, READING, partial(_read_until_change, pipeline, group))
    await race(reading, *([group.run()] if group else []))


async def _read_until_change(pipeline: Pipeline, group: Group | None, probe: Probe) -> None:
    """Read until the topics, the shards or the config change."""
    pipeline.shards.changed.clear()
    await race(_read(pipeline, group, probe), pipeline.shards.changed.wait())


async def _read(pipeline: Pipeline, group: Group | None, probe: Probe) -> None:
    config, status = pipeline.config, pipeline.status
    shards = {number: open_.shard for number, open_ in pipeline.shards.open.items()}
    topics = await Topics.find(config.inputs, probe, written_topics(config))
    missing = [*topics.missing, *topics.unmatched_patterns]
    if missing and missing != status.missing_topics:
        log.warning("waiting for topics", topics=missing)
    status.missing_topics, status.lag = missing, {}
    session = Session(pipeline, probe, topics, shards)
    if not topics.partition_counts:
        pipeline.saw_no_topics = True
        await _wait_for_other_topics(session, f"topics {', '.join(missing)}")
    elif group is not None and not await group.admits(topics, probe):
        await _wait_for_other_topics(session, "inputs with equal partition counts")
    else:
        async with contextlib.AsyncExitStack() as clients:
            lanes, pumps = await _connect(session, group, clients)
            pipeline.notices.waiting(READING, None)
            status.records.update(dict.fromkeys(topics.partition_counts, 0))
            log.info(
                "reading", partitions=topics.partition_counts, **({"shards": sorted(shards)} if group else {})
            )
            member = group.membership.member if group else lambda: NO_MEMBER
            await race(
                *(pump.run() for pump in pumps),
                Survey(pipeline, probe, topics, lanes).run(),
                keep_committing(Coordinator(probe, config.kafka.group_id), pumps, member),
            )


async def _connect(
    session: Session, group: Group | None, clients: contextlib.AsyncExitStack
) -> tuple[list[Lane], list[Pump]]:
    if group is None:
        return await read_directly(session, lambda _: session.topics.partitions)
    if group.split_sites is not None:
        return await read_directly(session, session.topics.partitions_numbered, group.split_sites.guard)
    producer = AIOKafkaProducer(
        **client_options(session.pipeline.config.kafka),
        enable_idempotence=True,
        compression_type="lz4",
        max_request_size=LARGEST_REQUEST_BYTES,
    )
    await clients.enter_async_context(started(producer))
    lanes, merging = await merge(session, group.topics.repartition)
    return lanes, [merging, await forward(session, producer, group.topics.repartition, group.shard_count)]


async def _wait_for_other_topics(session: Session, what: str) -> None:
    session.pipeline.notices.waiting(READING, what)
    while not await session.topics.have_changed(session.probe):  # noqa: ASYNC110
        await asyncio.sleep(RETRY_S)
