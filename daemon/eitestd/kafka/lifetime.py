"""Starting and stopping an aiokafka client, and telling its failures from our own."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

from aiokafka.errors import KafkaError

from eitestd.kafka.causes import naming_the_cause

STOP_TIMEOUT_S = 3

BROKER_ERRORS = (KafkaError, OSError)
"""What a broker that is away or refuses us can raise. OSError covers timeouts and TLS."""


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


def describe(error: BaseException) -> str:
    return str(error) or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)
