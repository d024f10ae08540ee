"""Empties every shard's outbox for one receiver, for as long as it takes."""

import asyncio
import contextlib
import random
import time
from collections.abc import Collection, Sequence
from typing import NoReturn
from weakref import WeakKeyDictionary

import msgspec

from eitestd.alerts.mail import Mail
from eitestd.alerts.senders import Refused, Sender, Unreachable, attempt
from eitestd.alerts.shard import ShardAlerts
from eitestd.model.runtime import RateLimit, log
from eitestd.model.times import SECOND

LOOK_EVERY_S = 1.0
FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 30.0
LOG_EVERY_S = 60.0
QUIET_AFTER_RESTORE_S = 60.0
"""A checkpoint may hold an alert that was resolved after it was saved. A repeat would fire it again."""


class Notifier:
    def __init__(self, name: str, sender: Sender, own: Mail, shards: Collection[ShardAlerts]) -> None:
        """`own` holds the messages that are about the daemon, and belong to no shard."""
        self.name = name
        self.failure: str | None = None
        """Why the last attempt failed, if it is to be repeated."""
        self.refusal: str | None = None
        """Why the receiver refused a message, until it takes one."""
        self.has_mail = asyncio.Event()
        self._receiver = own.context.config.by_name[name]
        self._sender = sender
        self._context = own.context
        self._own = own
        self._shards = shards
        self._repeated_s: WeakKeyDictionary[ShardAlerts, float] = WeakKeyDictionary()
        self._warnings = RateLimit(lines=1, period_s=LOG_EVERY_S)

    @property
    def is_up(self) -> bool:
        return self.failure is None and self.refusal is None

    @property
    def queued(self) -> int:
        return self.waiting(self._own) + sum(map(self.waiting, self._shards))

    def waiting(self, holder: Mail | ShardAlerts) -> int:
        return len(holder.outbox(self._receiver.kind, self.name))

    async def run(self) -> NoReturn:
        retry_s = FIRST_RETRY_S
        try:
            while True:
                try:
                    await self._round()
                except Unreachable as error:
                    self.failure = str(error)
                    self._warn("receiver failing", self.failure)
                    await self._sender.close()
                    await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
                    retry_s = min(2 * retry_s, LONGEST_RETRY_S)
                else:
                    retry_s = FIRST_RETRY_S
                    look_s = min(LOOK_EVERY_S, self._context.config.repeat_every / SECOND)
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(look_s):
                            await self.has_mail.wait()
        finally:
            await self._sender.close()

    async def _round(self) -> None:
        self.has_mail.clear()
        await self._send_oldest(self._own)
        for shard in list(self._shards):
            if shard in self._shards:
                await self._send_oldest(shard)
            if self._is_time_to_repeat(shard):
                await self._repeat(shard)

    async def _send_oldest(self, holder: Mail | ShardAlerts) -> None:
        outbox = holder.outbox(self._receiver.kind, self.name)
        if items := outbox.first(self._sender.batch_size):
            self.has_mail.set()  # there may be more
            if refusal := await self._send([item.body for item in items]):
                self._context.dropped[self.name, "refused"] += len(items)
                self._warn("receiver refused a message", refusal)
            else:
                self._context.sent[self.name] += len(items)
            outbox.remove(items)

    def _is_time_to_repeat(self, shard: ShardAlerts) -> bool:
        if self._receiver.kind != "alertmanager":
            return False
        now_s, config = time.monotonic(), self._context.config
        quiet_s = min(QUIET_AFTER_RESTORE_S, config.lapse_after / SECOND / 4)
        if not shard.has_been_present and now_s - shard.opened_s < quiet_s:
            return False
        last_s = self._repeated_s.get(shard)
        return last_s is None or now_s - last_s >= config.repeat_every / SECOND

    async def _repeat(self, shard: ShardAlerts) -> None:
        """An alert that resolves meanwhile is in the outbox, so its end is sent after this."""
        started_s, size = time.monotonic(), self._sender.batch_size
        alerts = shard.firing(self._receiver.subjects)
        for start in range(0, len(alerts), size):
            if shard not in self._shards:
                return
            if refusal := await self._send([msgspec.json.encode(a) for a in alerts[start : start + size]]):
                self._warn("receiver refused a message", refusal)
        self._repeated_s[shard] = started_s

    async def _send(self, bodies: Sequence[bytes]) -> str | None:
        """Returns why the receiver refused them, if it did."""
        try:
            await attempt(self._sender, bodies, self._receiver.timeout)
        except Refused as error:
            self.failure, self.refusal = None, str(error)
        else:
            if not self.is_up:
                log.info("receiver is back", receiver=self.name)
            self.failure = self.refusal = None
        return self.refusal

    def _warn(self, event: str, cause: str) -> None:
        if self._warnings.admit(event, time.monotonic()) is not None:
            log.warning(event, receiver=self.name, error=cause)
