"""The topics that the daemon keeps for itself."""

import asyncio
from collections.abc import Mapping
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from eitestd.config.root import Config
from eitestd.kafka.internals import naming_the_cause
from eitestd.kafka.store import BATCH_BYTES, STEP_TIMEOUT_S
from eitestd.model.errors import RunError

# Compaction never touches the segment that is being written, and a new owner has to read all of it.
CHECKPOINTS = {
    "cleanup.policy": "compact",
    "max.message.bytes": str(2 * BATCH_BYTES),
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3_600_000),
}

_POLL_S = 0.1


class InternalTopics(NamedTuple):
    checkpoints: str
    sites: str
    repartition: str

    @classmethod
    def of(cls, config: Config) -> "InternalTopics":
        group = config.kafka.group_id
        # Repartitioning puts sites in other shards, so it cannot go on from checkpoints made without it.
        checkpoints = f"{group}-repartition-state" if config.kafka.repartition else f"{group}-state"
        return cls(checkpoints, f"{group}-sites", f"{group}-repartition")


def written_topics(config: Config) -> set[str]:
    """Every topic that the daemon may write. No pattern takes these in, or it would read its own output."""
    named = [config.kafka.dead_letter_topic, *(receiver.topic for receiver in config.alerts.receivers)]
    return {*InternalTopics.of(config), f"{config.kafka.group_id}-state", *filter(None, named)}


async def ensure_topic(
    options: Mapping[str, Any], topic: str, partitions: int, config: Mapping[str, str] = CHECKPOINTS
) -> int:
    """Create the topic if it is missing, and return how many partitions it has."""
    admin = AIOKafkaAdminClient(**options)
    try:
        async with asyncio.timeout(STEP_TIMEOUT_S):
            with naming_the_cause():
                await admin.start()
            if topic not in await admin.list_topics():
                await _create(admin, topic, partitions, config)
            while topic not in await admin.list_topics():  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
            if config == CHECKPOINTS:
                _check_holds_checkpoints(topic, await _settings(admin, topic))
            [description] = await admin.describe_topics([topic])
            if description["error_code"]:
                raise errors.for_code(description["error_code"])(topic)
            return len(description["partitions"])
    finally:
        await admin.close()


async def _create(admin: Any, topic: str, partitions: int, config: Mapping[str, str]) -> None:
    # Months of evidence should outlive a broker, and a cluster's own default is often 1.
    replicas = min(3, len((await admin.describe_cluster())["brokers"]))
    new = NewTopic(topic, partitions, replicas, topic_configs=dict(config))
    for _, code, *message in (await admin.create_topics([new])).topic_errors:
        error = errors.for_code(code)
        if error in (errors.TopicAuthorizationFailedError, errors.PolicyViolationError):
            settings = "".join(f", {name}={value}" for name, value in config.items())
            raise RunError(
                f"topic {topic}: Kafka does not let eitestd create it ({error.__name__}); "
                f"create it with {partitions} partitions{settings}"
            )
        if code and error is not errors.TopicAlreadyExistsError:
            raise errors.KafkaError(f"cannot create topic {topic}: {error.__name__} {message}")


async def _settings(admin: Any, topic: str) -> dict[str, str]:
    """Empty where the user may not read them."""
    responses = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
    return {
        name: value
        for response in responses
        for *_, entries in response.resources
        for name, value, *_ in entries
    }


def _check_holds_checkpoints(topic: str, settings: Mapping[str, str]) -> None:
    policy = settings.get("cleanup.policy", "compact")
    if policy != "compact":
        raise RunError(
            f"topic {topic}: its cleanup.policy is {policy}, so Kafka would delete checkpoints; "
            "set it to compact"
        )
    needed_bytes = BATCH_BYTES + 1_024
    if int(settings.get("max.message.bytes", needed_bytes)) < needed_bytes:
        raise RunError(f"topic {topic}: its max.message.bytes is too small; set it to {needed_bytes} or more")
