"""A webhook: one POST a message, in order."""

from collections.abc import Sequence

import msgspec

from eitestd.alerts.http import Poster
from eitestd.config.alerts import Receiver


class WebhookSender:
    batch_size = 1

    def __init__(self, receiver: Receiver) -> None:
        self._poster = Poster(receiver)

    async def send(self, bodies: Sequence[bytes]) -> None:
        for body in bodies:
            await self._poster.post(body, {"Idempotency-Key": msgspec.json.decode(body)["id"]})

    async def close(self) -> None:
        await self._poster.close()
