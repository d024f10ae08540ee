"""`eitestd peek`."""

from typing import TYPE_CHECKING, Annotated

import typer

from eitestd.cli.data_files import ConfigOption

if TYPE_CHECKING:
    from eitestd.config.root import Config
    from eitestd.formats.hints import Hints
    from eitestd.formats.inventory import Inventory

_EMPTY_TOPIC_WAIT_S = 5.0
_CONNECT_TIMEOUT_S = 15
_MOST_ROWS = 1_000_000


def peek(
    config_path: ConfigOption,
    messages: Annotated[
        int, typer.Option("--messages", "-n", min=1, help="How many of each topic's newest to read.")
    ] = 5_000,
) -> None:
    """Sample the topics, show how they decode, and suggest monitors.

    Joins no consumer group and moves no offsets. The config needs no monitors yet.
    """
    import asyncio

    from eitestd.cli.peek_report import print_report
    from eitestd.config.loader import load_config
    from eitestd.config.monitors import Monitor
    from eitestd.config.root import Config
    from eitestd.formats.hints import Hints
    from eitestd.kafka.internals import silence_aiokafka
    from eitestd.model.errors import InputError

    class UnfinishedConfig(Config):
        monitors: tuple[Monitor, ...] = ()

    config = load_config(config_path, model=UnfinishedConfig)
    if not config.inputs:
        raise InputError(f"{config_path}: inputs: there is no topic to read; add - {{topic: metrics}}")
    silence_aiokafka()
    hints = Hints(config.monitors)
    survey = asyncio.run(_survey(config, hints, messages))
    print_report(survey, list(hints.about_monitors().values()))


async def _survey(config: "Config", hints: "Hints", messages: int) -> "Inventory":
    import asyncio
    from contextlib import aclosing

    from eitestd.cli.terminal import note
    from eitestd.formats.decoding import InputDecoder
    from eitestd.formats.inventory import Inventory, TopicInventory
    from eitestd.formats.schema_registry import RegistryDown
    from eitestd.kafka.client import BROKER_ERRORS
    from eitestd.kafka.metadata import InputTopics, connect
    from eitestd.kafka.sample import sample
    from eitestd.model.errors import RunError
    from eitestd.model.runtime import describe, now_us
    from eitestd.model.words import listed

    survey = Inventory()
    try:
        async with asyncio.timeout(_CONNECT_TIMEOUT_S) as deadline, connect(config.kafka) as metadata:
            deadline.reschedule(None)
            topics = await InputTopics.find(config, metadata)
            if absent := topics.missing + topics.unmatched_patterns:
                existing = listed(sorted(await metadata.partition_counts(None)), most=30)
                lack = f"Kafka has no topic {listed(absent)}; it has {existing}"
                if not topics.partition_counts:
                    raise RunError(lack)
                note(lack)
            survey.topics = {
                topic: TopicInventory(topics.input_of(topic)) for topic in topics.partition_counts
            }
            decoders = {name: InputDecoder(t.input_, config.limits) for name, t in survey.topics.items()}
            partitions = list(filter(topics.has, topics.partitions))
            async with aclosing(
                sample(config.kafka, metadata, partitions, messages, _EMPTY_TOPIC_WAIT_S)
            ) as read:
                async for records in read:
                    decoder = decoders[records[0].topic]
                    await decoder.prepare(records)
                    decoded = decoder.decode(records, now_us())
                    survey.add(records, decoded)
                    hints.observe(topics.input_of(records[0].topic), records, decoded)
                    if survey.row_count >= _MOST_ROWS:
                        note(f"Stopped at {survey.row_count:,} readings; lower --messages to see every topic")
                        break
    except RegistryDown as error:
        raise RunError(str(error)) from None
    except BROKER_ERRORS as error:
        servers = ", ".join(config.kafka.bootstrap_servers)
        raise RunError(
            f"cannot read Kafka at {servers} ({describe(error)}); start it, or check the kafka section"
        ) from None
    return survey
