"""What every kind of receiver has in common."""

from collections.abc import Sequence
from typing import Protocol


class Unreachable(Exception):
    """Worth another try. The text is safe to show: it holds no URL."""


class Refused(Exception):
    """The receiver will never take this message. The text is safe to show."""


class Sender(Protocol):
    batch_size: int

    async def send(self, bodies: Sequence[bytes]) -> None:
        """Returns once the receiver has them all."""

    async def close(self) -> None:
        """Drop the connection. The next `send` makes another."""
