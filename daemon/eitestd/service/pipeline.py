"""Between the sources and the outputs: the shards, and the beat at which they advance, retest and save."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Collection
from functools import partial
from typing import NoReturn

from eitestd.alerts.delivery import Delivery, Senders
from eitestd.config.root import Config
from eitestd.model.faults import Fault
from eitestd.model.results import PairDetail, PairKey, State, Transition
from eitestd.model.runtime import describe, log, race
from eitestd.model.status import Health, Status
from eitestd.model.times import SECOND
from eitestd.service.decoder import Decoder
from eitestd.service.reports import Reports
from eitestd.service.sensors import ShardSensors
from eitestd.service.shard import Shard
from eitestd.service.worker import RetestPool, Worker
from eitestd.state.format import Fenced
from eitestd.state.store import Store

BEAT_S = 1.0
UNHEALTHY_AFTER_S = 300.0
DAMAGE_SHOWN_S = 3_600.0
REOPENED_WITHIN_S = 60.0


class Pipeline:
    """The Sink of model/source.py."""

    def __init__(
        self,
        config: Config,
        store_of: Callable[[int], Store | None] = lambda _: None,
        senders: Senders | None = None,
        on_transition: Callable[[Transition], None] | None = None,
        on_fault: Callable[[Fault], None] | None = None,
    ) -> None:
        self.config = config
        self.status = Status()
        self.health = Health(self.status)
        self.changed = asyncio.Event()
        self.expects_shards = config.kafka.mode == "group"
        self.delivery = Delivery(config, senders or {})
        self.has_left_a_restore = False
        """Whether a thread may still be restoring a shard that is no longer wanted."""
        self.unsaved_shards: dict[int, str] = {}
        """Why, for each shard that was closed without a last checkpoint."""
        self._reports = Reports(self.status, self.health, on_transition, on_fault)
        self.decoder = Decoder(config, self.status, self.health, self._reports)
        self._store_of = store_of
        self.shards: dict[int, Shard] = {}
        self._closing: set[asyncio.Task[None]] = set()
        self._save_failures: dict[int, tuple[str, float]] = {}
        self._worker = Worker()
        self.sensors = ShardSensors(self.shards, self._worker, self._reports, self._publish)
        self._pool = RetestPool(self.status.test_durations)
        self._count_from_zero()

    async def run(self) -> None:
        try:
            await race(
                self._keep_reporting(), self._keep_retesting(), self._keep_saving(), self.delivery.run()
            )
        finally:
            self._worker.close()
            self._pool.close()

    async def open_shards(self, numbers: Collection[int]) -> None:
        if self._closing:
            await asyncio.wait(self._closing)
        for number in numbers:
            shard = Shard(number, self.config, self._store_of(number), self._reports, self.delivery.context)
            try:
                await shard.restore()
                while shard.config is not self.config:
                    await shard.reconfigure(self.config)
            except BaseException:
                self.has_left_a_restore = True
                await shard.close()
                raise
            finally:
                shard.worker.close()
            self._note_outcome(shard)
            if shard.is_broken:
                await shard.close()
            else:
                shard.worker, self.shards[number] = self._worker, shard
                self.delivery.open(shard.alerts)
                self._note_change()

    async def close_shards(self, numbers: Collection[int], timeout_s: float) -> None:
        for number in numbers:
            task = asyncio.create_task(self._close(self.shards.pop(number), timeout_s))
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)
            self._note_change()
        if self._closing:
            await asyncio.wait(self._closing)

    async def save(self, timeout_s: float) -> None:
        if self.shards:
            await asyncio.wait([shard.save() for shard in self.shards.values()], timeout=timeout_s)

    def withhold(self, sites: Collection[str]) -> None:
        self._reports.withheld_sites = self.delivery.context.withheld_sites = frozenset(sites)
        for shard in self.shards.values():
            shard.alerts.look_again()
        self.sensors.expire()

    async def settle(self) -> None:
        await self._advance()
        while await self._retest():
            pass
        await self._advance()
        self.sensors.expire()
        await self.sensors.count_into(self.status)

    async def detail(self, key: PairKey) -> PairDetail | None:
        if key.site in self._reports.withheld_sites:
            return None
        engines = [shard.engine for shard in self.shards.values()]
        return await self._worker.read(lambda: next(filter(None, (e.detail(key) for e in engines)), None))

    async def reconfigure(self, config: Config) -> None:
        self.config = config
        self.decoder.reconfigure(config)
        self.delivery.reconfigure(config)
        self._count_from_zero()
        self._reports.monitors_with_events.clear()
        for shard in list(self.shards.values()):
            await shard.reconfigure(config)
        self._note_change()
        await self._advance()
        pairs = (pair for part in self.status.results.parts for pair in part.pairs)
        self._reports.monitors_with_events = {pair.key.monitor for pair in pairs if pair.events}

    async def _keep_reporting(self) -> NoReturn:
        loop = asyncio.get_running_loop()
        while self._worker.error is None:
            alarm = loop.call_later(UNHEALTHY_AFTER_S, setattr, self.status, "is_healthy", False)
            was_caught_up = self.status.caught_up
            await self._advance()
            if self.status.caught_up and not was_caught_up:
                self.sensors.expire()  # or its totals would still be of the backlog
            await self.sensors.count_into(self.status)
            alarm.cancel()
            self.status.is_healthy = True
            self.delivery.own_news.update(self.status.waiting_for)
            self.health.problem("delivery", self.delivery.problem())
            self.decoder.publish_hints()
            await asyncio.sleep(BEAT_S)
        raise self._worker.error

    async def _keep_retesting(self) -> NoReturn:
        while True:
            if not await self._retest():
                await asyncio.sleep(BEAT_S)

    async def _keep_saving(self) -> NoReturn:
        every_s = self.config.state.save_every / SECOND
        while True:
            await asyncio.sleep(min(every_s, BEAT_S) / 2)
            for shard in self.shards.values():
                self._note_outcome(shard)
                if shard.is_save_due(every_s):
                    shard.save()
            if broken := [number for number, shard in self.shards.items() if shard.is_broken]:
                await self.close_shards(broken, BEAT_S)
            # In a group, a shard is opened anew after a failed save. That does not end the problem.
            self._save_failures = {
                number: (failure, at_s)
                for number, (failure, at_s) in self._save_failures.items()
                if number in self.shards or self.expects_shards or time.monotonic() - at_s < REOPENED_WITHIN_S
            }
            problems = (
                f"Checkpoints cannot be saved: {failure}. The last one is intact."
                for failure, _ in self._save_failures.values()
            )
            self.health.problem("checkpoint", next(problems, None))
            saved_us = (shard.saved_us for shard in self.shards.values())
            self.status.checkpoint_us = min(filter(None, saved_us), default=None)

    async def _advance(self) -> None:
        for shard in list(self.shards.values()):
            # A report that was made and not taken would lose its transitions.
            await asyncio.shield(shard.advance())
        self._publish()

    async def _retest(self) -> int:
        """One bounded round: ingest gets its turn on the worker between two."""
        tested = 0
        for shard in list(self.shards.values()):
            tested += await self._worker.call(partial(shard.engine.retest, time.monotonic(), self._pool.map))
        return tested

    async def _close(self, shard: Shard, timeout_s: float) -> None:
        await self.delivery.close(shard.alerts)
        saved, _ = await asyncio.wait([shard.save()], timeout=timeout_s)
        if isinstance(shard.failure, Fenced):
            log.info("another instance has taken the shard", shard=shard.number)
        elif shard.failure or not saved:
            error = self.unsaved_shards[shard.number] = describe(shard.failure or TimeoutError())
            log.warning("no last checkpoint", shard=shard.number, error=error)
        await shard.close()

    def _publish(self) -> None:
        status, shards = self.status, self.shards.values()
        self._reports.publish(shard.results for shard in shards)
        self._reports.publish_faults([shard.faults for shard in shards])
        passed_over: Counter[str] = Counter()
        for shard in shards:
            passed_over.update(shard.passed_over)
        status.passed_over = passed_over
        status.shards = sorted(self.shards)
        status.newest_time_us = max(filter(None, (shard.newest_time_us for shard in shards)), default=None)
        status.caught_up = not (self.expects_shards or status.is_restoring) and all(
            shard.is_caught_up for shard in shards
        )

    def _note_change(self) -> None:
        self._publish()
        self.sensors.expire()
        self.changed.set()
        self.changed = asyncio.Event()

    def _note_outcome(self, shard: Shard) -> None:
        if isinstance(shard.failure, OSError):
            self._save_failures[shard.number] = describe(shard.failure), time.monotonic()
        elif shard.saved_us is not None:
            self._save_failures.pop(shard.number, None)
        if shard.store is not None and shard.store.damage:
            end = partial(self.health.problem, "damaged_checkpoint", None)
            end()  # so that new damage is logged too
            self.health.problem("damaged_checkpoint", " ".join(shard.store.damage))
            shard.store.damage.clear()
            asyncio.get_running_loop().call_later(DAMAGE_SHOWN_S, end)

    def _count_from_zero(self) -> None:
        """Prometheus's increase() misses the first count of a series that was not there before."""
        self.status.transitions.update({(m.name, state): 0 for m in self.config.monitors for state in State})
