"""A Kafka topic: every transition, keyed by pair so that each pair's stay in order."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import MessageSizeTooLargeError, UnknownTopicOrPartitionError

from eitestd.alerts.sender import Refused, Unreachable
from eitestd.kafka.lifetime import BROKER_ERRORS, describe, started
from eitestd.model.times import MILLISECOND

KafkaOptions = Callable[[], Mapping[str, Any]]


class TopicSender:
    batch_size = 500

    def __init__(self, topic: str, options: KafkaOptions, timeout_us: int) -> None:
        self._topic = topic
        self._options = options
        # Under the attempt's own limit, so that a missing topic is named and not taken for silence.
        self._request_timeout_ms = max(1, timeout_us * 3 // 4 // MILLISECOND)
        self._clients = AsyncExitStack()
        self._producer: Any = None

    async def send(self, bodies: Sequence[bytes]) -> None:
        try:
            if self._producer is None:
                producer = AIOKafkaProducer(
                    **self._options(), enable_idempotence=True, request_timeout_ms=self._request_timeout_ms
                )
                self._producer = await self._clients.enter_async_context(started(producer))
            await asyncio.gather(*[await self._produce(body) for body in bodies])
        except MessageSizeTooLargeError:
            raise Refused("the topic's max.message.bytes is too small") from None
        except UnknownTopicOrPartitionError:
            raise Unreachable(f"topic {self._topic} does not exist; create it") from None
        except BROKER_ERRORS as error:
            raise Unreachable(describe(error)) from None

    async def close(self) -> None:
        self._producer = None
        await self._clients.aclose()

    async def _produce(self, body: bytes) -> "asyncio.Future[object]":
        message = msgspec.json.decode(body)
        key = msgspec.json.encode([message["monitor"], message["site"], message["stream"]])
        sent: asyncio.Future[object] = await self._producer.send(
            self._topic, body, key, headers=[("id", message["id"].encode())]
        )
        return sent
