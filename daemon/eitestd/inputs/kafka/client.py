"""What every Kafka client of ours is made with."""

from typing import Any

from eitestd.config.kafka import Kafka


def client_options(kafka: Kafka) -> dict[str, Any]:
    """Keyword arguments for an aiokafka consumer, producer or admin client."""
    return {"bootstrap_servers": list(kafka.bootstrap_servers), "client_id": "eitestd"}
