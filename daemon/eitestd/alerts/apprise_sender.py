"""Messages for people, through Apprise: phones, chats and e-mail."""

import asyncio
import contextlib
import logging
import re
import threading
from collections.abc import Sequence
from concurrent.futures import Future

import msgspec

from eitestd.alerts.messages import APPEARED, Notification
from eitestd.alerts.senders import Refused, Unreachable, check_status
from eitestd.config.alerts import Receiver
from eitestd.config.apprise import LOGGER, load_service
from eitestd.model.times import SECOND

# Within the limits of Slack's headers, and of Discord's and ntfy's messages.
TITLE_LENGTH, DESCRIPTION_LENGTH, LINK_LENGTH = 150, 900, 900
LATE_ANSWER_S = 60.0

# Several chats read markup even in what Apprise sends as plain text, and each has its own way to escape it.
# Characters that only look the same are safe in all of them.
_WIDE = 0xFEE0
"""From an ASCII character to its full-width form."""
_MARKUP = re.compile(r"[@#<>*`~|\[\]\\]|(?<![^\W_])_|_(?![^\W_])|:(?=//|[a-z_+-][\w+-]*:)|(?<=www)\.", re.I)
_STATUS = re.compile(r"\berror=([1-5]\d\d)")


def as_text(text: str, length: int) -> str:
    """The text with nothing left in it that a chat would take for a mention, markup or an address.

    >>> print(ascii(as_text("@here, *hall_lamp* at 14:00", 100)))
    '\\uff20here, \\uff0ahall_lamp\\uff0a at 14:00'
    """
    text = text if len(text) <= length else text[: length - 1] + "…"
    return _MARKUP.sub(lambda match: chr(ord(match[0]) + _WIDE), text)


class AppriseSender:
    batch_size = 1

    def __init__(self, receiver: Receiver) -> None:
        self._service = load_service(receiver.url)
        # Longer than an attempt, so that a late answer is heard and the message is not sent twice.
        patience_s = max(receiver.timeout / SECOND, LATE_ANSWER_S)
        self._service.socket_connect_timeout = self._service.socket_read_timeout = patience_s
        self._attempt: tuple[bytes, Future[None]] | None = None

    async def send(self, bodies: Sequence[bytes]) -> None:
        for body in bodies:
            # A thread cannot be stopped. One that outlasted the timeout is waited for, not sent after.
            if self._attempt is not None:
                earlier, outcome = self._attempt
                with contextlib.suppress(Refused, Unreachable):
                    await self._wait_for(outcome)
                    if earlier == body:
                        continue
            outcome = Future()
            outcome.set_running_or_notify_cancel()
            self._attempt = body, outcome
            threading.Thread(target=self._try, args=(body, outcome), name="apprise", daemon=True).start()
            await self._wait_for(outcome)

    async def close(self) -> None:
        """Apprise keeps no connection."""

    async def _wait_for(self, outcome: Future[None]) -> None:
        try:
            await asyncio.wrap_future(outcome)
        except Exception:
            self._attempt = None
            raise
        self._attempt = None

    def _try(self, body: bytes, outcome: Future[None]) -> None:
        try:
            self._notify(msgspec.json.decode(body))
        except (Refused, Unreachable) as error:
            outcome.set_exception(error)
        except Exception as error:
            outcome.set_exception(Unreachable(type(error).__name__))  # its text may quote the URL
        else:
            outcome.set_result(None)

    def _notify(self, message: Notification) -> None:
        lines, link = [as_text(message["description"], DESCRIPTION_LENGTH)], message["url"]
        # One character of a name takes up to twelve in a link, which cannot be cut short.
        if link and len(link) <= LINK_LENGTH:
            lines.append(link)
        with _Overheard() as said:
            is_sent = self._service.notify(
                title=as_text(message["summary"], TITLE_LENGTH),
                body="\n".join(lines),
                notify_type=_tone(message),
                body_format="text",
            )
        if is_sent:
            return
        # Apprise answers only yes or no. Its log says more, in the same words for most services.
        if len(self._service) > 1 and any(line.startswith("Sent ") for line in said):
            raise Refused("only some of its targets took the message; give each a receiver of its own")
        for status in _STATUS.findall("\n".join(said)):
            check_status(int(status))
        if any("connection error" in line.lower() for line in said):
            raise Unreachable("cannot connect or log in; check the URL and the credentials")
        raise Unreachable("the service did not take the message; check the URL and the credentials")


def _tone(message: Notification) -> str:
    if message.get("ending") == "repaired":
        return "success"
    return "info" if message["alert"] in (None, APPEARED) or message.get("kind") == "idle" else "warning"


class _Overheard(logging.Handler):
    """Collects what Apprise logs on this thread."""

    def __enter__(self) -> list[str]:
        self._thread = threading.get_ident()
        self._lines: list[str] = []
        # A new list, as another thread may be going through the old one.
        with _CHANGING_HANDLERS:
            LOGGER.handlers = [*LOGGER.handlers, self]
        return self._lines

    def __exit__(self, *_: object) -> None:
        with _CHANGING_HANDLERS:
            LOGGER.handlers = [handler for handler in LOGGER.handlers if handler is not self]

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self._lines.append(record.getMessage())


_CHANGING_HANDLERS = threading.Lock()
