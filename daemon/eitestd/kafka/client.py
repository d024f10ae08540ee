"""Making, starting and stopping aiokafka's clients."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

from aiokafka.errors import KafkaError

from eitestd.config.kafka import Kafka
from eitestd.kafka.internals import naming_the_cause

STOP_TIMEOUT_S = 3

BROKER_ERRORS = (KafkaError, OSError)
"""What a broker that is away or refuses us can raise. OSError covers timeouts and TLS."""


def client_options(kafka: Kafka) -> dict[str, Any]:
    """Keyword arguments for an aiokafka consumer, producer or admin client. They hold the password.

    Raises OSError if a certificate's file has gone since the config was loaded.
    """
    protocol = ("SASL_" if kafka.sasl else "") + ("SSL" if kafka.tls else "PLAINTEXT")
    options: dict[str, Any] = {
        "bootstrap_servers": list(kafka.bootstrap_servers),
        "client_id": "eitestd",
        "security_protocol": protocol,
    }
    if kafka.tls:
        options["ssl_context"] = kafka.tls.context()
    if kafka.sasl:
        options["sasl_mechanism"] = kafka.sasl.mechanism
        options["sasl_plain_username"] = kafka.sasl.username
        options["sasl_plain_password"] = kafka.sasl.password.get_secret_value()
    return options


@contextlib.asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    """Run a consumer or producer. With the broker gone, its `stop()` can hang or raise; neither gets out."""
    try:
        with naming_the_cause():
            await client.start()
        yield client
    finally:
        stopping = asyncio.ensure_future(client.stop())
        stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
        await asyncio.wait([stopping], timeout=STOP_TIMEOUT_S)
        stopping.cancel()
