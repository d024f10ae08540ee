"""Decoding, and all that follows from it beside the rows: counts, dead letters and hints."""

import asyncio
import time
from collections.abc import Sequence
from typing import NoReturn

from eitestd.config.inputs import Input
from eitestd.config.root import Config
from eitestd.formats.base import Decoded, Record
from eitestd.formats.decoding import InputDecoder
from eitestd.formats.hints import Hints
from eitestd.kafka.dead_letters import DeadLetters
from eitestd.kafka.lifetime import describe
from eitestd.model.status import Status
from eitestd.service.clock import now_us
from eitestd.service.logs import RateLimit, log
from eitestd.service.notices import Notices
from eitestd.service.rejects import Rejects
from eitestd.service.tasks import race

HINT_EVERY_S = 1.0
QUIET_AT_FIRST_S = 3.0  # the other topics get a moment to deliver what a monitor lacks
REGISTRY_RETRY_S = 1.0
DECODING = "decode"


class Messages:
    def __init__(self, config: Config, status: Status, notices: Notices, rejects: Rejects) -> None:
        topic = config.kafka.dead_letter_topic
        self._dead_letters = DeadLetters(config.kafka, topic) if topic else None
        self._status = status
        self._notices = notices
        self._rejects = rejects
        self._reminders = RateLimit(lines=1, period_s=30.0)
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        self._limits = config.limits
        self._decoders: dict[str, tuple[Input, InputDecoder]] = {}
        self._hints = Hints(config.monitors)
        self._first_read_s: float | None = None

    async def decode(self, input_: Input, topic: str, records: Sequence[Record]) -> Decoded:
        if topic not in self._decoders or self._decoders[topic][0] is not input_:
            self._decoders[topic] = input_, InputDecoder(input_, self._limits)
        decoder = self._decoders[topic][1]
        await self._prepare(decoder, records)
        if input_.is_native:
            return decoder.decode(records, now_us())
        # Other formats can take seconds over a batch, and heartbeats share the event loop.
        return await asyncio.to_thread(decoder.decode, records, now_us())

    def count(self, input_: Input, records: Sequence[Record], decoded: Decoded) -> None:
        """Call it once the rows are handed on, so that records which are fetched again count once."""
        if not records:
            return
        self._status.records[records[0].topic] += len(records)
        self._rejects.add_messages(decoded.rejects)
        self._hints.observe(input_, records, decoded)
        self._first_read_s = self._first_read_s or time.monotonic()
        if self._dead_letters:
            self._dead_letters.add(decoded.rejects)

    async def run(self) -> None:
        await race(self._keep_telling(), *([self._dead_letters.run()] if self._dead_letters else []))

    async def drain(self, timeout_s: float) -> None:
        if self._dead_letters:
            await self._dead_letters.drain(timeout_s)

    async def _prepare(self, decoder: InputDecoder, records: Sequence[Record]) -> None:
        """Records whose schema cannot be had just now are waited for, not rejected."""
        try:
            while True:
                try:
                    return await decoder.prepare(records)
                except OSError as error:
                    if self._reminders.admit(DECODING, time.monotonic()) is not None:
                        log.warning("waiting for the schema registry", error=describe(error))
                self._notices.waiting(DECODING, "the schema registry")
                await asyncio.sleep(REGISTRY_RETRY_S)
        finally:
            self._notices.waiting(DECODING, None)

    async def _keep_telling(self) -> NoReturn:
        told: dict[str, str] = {}
        while True:
            if letters := self._dead_letters:
                self._status.dead_letters = {"sent": letters.sent, "dropped": letters.dropped}
                self._notices.problem("dead_letters", letters.problem)
            sentences = {}
            if self._first_read_s and time.monotonic() > self._first_read_s + QUIET_AT_FIRST_S:
                sentences = self._hints.sentences({p.key.monitor for p in self._status.results if p.events})
            for key in sentences.keys() - told.keys():
                log.warning("nothing to test", detail=sentences[key])
            told = sentences
            if sentences:
                self._status.problems["no_match"] = f"Nothing to test: {'. Also, '.join(sentences.values())}."
            else:
                self._status.problems.pop("no_match", None)
            await asyncio.sleep(HINT_EVERY_S)
