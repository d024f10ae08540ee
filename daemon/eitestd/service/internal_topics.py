"""The topics that a group keeps for itself."""

from typing import NamedTuple

from eitestd.config.root import Config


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
