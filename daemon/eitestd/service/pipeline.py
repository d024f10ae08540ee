"""Between a feed and the outputs: the shards, and the beat at which they advance, retest and report."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from eitestd.batch import Batch
from eitestd.config.root import Config
from eitestd.engine import Engine
from eitestd.outputs.status import Status
from eitestd.results import Transition
from eitestd.service.logs import log_transition
from eitestd.service.rejects import Rejects
from eitestd.service.retests import RetestPool
from eitestd.service.shard import EVERYTHING, Report, Shard
from eitestd.service.tasks import race
from eitestd.service.worker import Worker
from eitestd.times import format_time

BEAT_S = 1.0
UNHEALTHY_AFTER_S = 300.0


class Pipeline:
    def __init__(self, config: Config, on_transition: Callable[[Transition], None] | None = None) -> None:
        self.config = config
        self.status = Status()
        self.rejects = Rejects(self.status)
        self.worker = Worker()
        self.shards: dict[str, Shard] = {}
        self._on_transition = on_transition
        self._pool = RetestPool(self.status.test_durations)
        self._reporting = asyncio.Lock()

    async def open_shard(self, name: str) -> Shard:
        if name not in self.shards:
            self.shards[name] = Shard(name, Engine(self.config.monitors, self.config.limits))
        return self.shards[name]

    async def ingest(self, batch: Batch) -> None:
        """For a feed with no partitions, in order of time. Waits while the engine is behind."""
        shard = await self.open_shard(EVERYTHING)
        self.status.waiting_for = None
        await self.worker.submit(partial(shard.ingest, batch))

    async def settle(self) -> None:
        """Bring `status` up to date with all that was ingested, without waiting for the next beat."""
        for shard in list(self.shards.values()):
            await self.worker.call(shard.advance)
        while await self._retest():
            pass
        await self.report()

    async def run(self) -> None:
        try:
            await race(self._keep_reporting(), self._keep_retesting(), self.worker.watch())
        finally:
            self.worker.close()
            self._pool.close()

    async def report(self) -> None:
        """Advance every shard and publish what it says."""
        async with self._reporting:
            shards = list(self.shards.values())
            now_s = time.monotonic()
            # Judged before the engines report, so that it never runs ahead of the results.
            caught_up = all(s.catch_up is None or s.catch_up.is_caught_up(now_s) for s in shards)
            reports = []
            for shard in shards:
                is_current = shard.catch_up is not None and shard.catch_up.is_current(now_s)
                reports.append(await self.worker.call(partial(_advance_and_report, shard, is_current, now_s)))
            status = self.status
            status.results = [pair for report in reports for pair in report.results]
            status.newest_time_us = max((r.newest_time_us for r in reports if r.newest_time_us), default=None)
            status.caught_up = caught_up and bool(shards)
            for report in reports:
                self._account(report)

    def _account(self, report: Report) -> None:
        status = self.status
        status.matched += report.matched
        status.unmatched += report.unmatched
        status.rejected.update(report.rejected)
        for drop in report.drops:
            place = {"partition": drop.partition} if drop.partition else {}
            time_ = format_time(drop.time_us)
            self.rejects.show(
                "reading dropped", drop.reason, site=drop.site, name=drop.name, time=time_, **place
            )
        for transition in report.transitions:
            status.transitions[transition.pair.key.monitor, transition.after] += 1
            log_transition(transition)
            if self._on_transition is not None:
                self._on_transition(transition)

    async def _keep_reporting(self) -> NoReturn:
        loop = asyncio.get_running_loop()
        while True:
            alarm = loop.call_later(UNHEALTHY_AFTER_S, setattr, self.status, "is_healthy", False)
            await self.report()
            alarm.cancel()
            self.status.is_healthy = True
            await asyncio.sleep(BEAT_S)

    async def _keep_retesting(self) -> NoReturn:
        while True:
            if not await self._retest():
                await asyncio.sleep(BEAT_S)

    async def _retest(self) -> int:
        """One bounded round: ingest gets its turn on the worker between two."""
        tested = 0
        for shard in list(self.shards.values()):
            tested += await self.worker.call(
                partial(shard.engine.retest, time.monotonic(), map_=self._pool.map)
            )
        return tested


def _advance_and_report(shard: Shard, is_current: bool, now_s: float) -> Report:
    shard.advance()
    if is_current:
        shard.notice_silence(now_s)
    return shard.report()
