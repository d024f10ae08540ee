"""Between a feed and the outputs: the shards, and the beat at which they advance, retest and report."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from eitestd.alerts.delivery import Delivery
from eitestd.config.root import Config
from eitestd.kafka.client import client_options
from eitestd.model.batch import Batch
from eitestd.model.results import PairDetail, PairKey, State, Transition
from eitestd.model.status import Status
from eitestd.service.messages import Messages
from eitestd.service.notices import Notices
from eitestd.service.rejects import Rejects
from eitestd.service.reports import Reports
from eitestd.service.retests import RetestPool
from eitestd.service.shard import Report, Shard
from eitestd.service.shards import ALONE, Shards
from eitestd.service.tasks import race
from eitestd.service.worker import Worker

BEAT_S = 1.0
UNHEALTHY_AFTER_S = 300.0


class Pipeline:
    def __init__(self, config: Config, on_transition: Callable[[Transition], None] | None = None) -> None:
        self.config = config
        self.status = Status()
        self.saw_no_topics = False
        """Whether the daemon ran before any input topic existed, so that `start_from` has nothing to skip."""
        self.notices = Notices(self.status)
        self.rejects = Rejects(self.status)
        self.messages = Messages(config, self.status, self.notices, self.rejects)
        self.worker = Worker()
        self.delivery = Delivery(config, partial(client_options, config.kafka))
        self.reports = Reports(self.status, self.rejects, on_transition)
        self.shards = Shards(lambda: self.config, self.worker, self.reports, self.notices, self.delivery)
        self._pool = RetestPool(self.status.test_durations)
        self._count_from_zero()

    async def ingest(self, batch: Batch) -> None:
        """For a feed with no partitions, in order of time. Waits while the engine is behind."""
        shard = self.shards.open[ALONE].shard
        shard.catch_up = None
        self.status.waiting_for = None
        await self.worker.submit(partial(shard.ingest, batch))

    async def settle(self) -> None:
        """Bring `status` up to date with all that was ingested, without waiting for the next beat."""
        for shard in self._shards().values():
            await self.worker.call(shard.advance)
        while await self._retest():
            pass
        await self._report()

    async def detail(self, key: PairKey) -> PairDetail | None:
        if key.site in self.reports.withheld_sites:
            return None
        engines = [shard.engine for shard in self._shards().values()]
        return await self.worker.read(lambda: next(filter(None, (e.detail(key) for e in engines)), None))

    async def reconfigure(self, config: Config) -> None:
        self.config = config
        self.messages.reconfigure(config)
        self.delivery.reconfigure(config, partial(client_options, config.kafka))
        self._count_from_zero()
        await self.shards.reconfigure()
        await self._report()

    async def run(self) -> None:
        beats = self._keep_reporting(), self._keep_retesting(), self.shards.keep_saving()
        try:
            await race(*beats, self.messages.run(), self.delivery.run(), self.worker.watch())
        finally:
            self.worker.close()
            self._pool.close()

    def _shards(self) -> dict[int, Shard]:
        return {number: open_.shard for number, open_ in self.shards.open.items()}

    def _count_from_zero(self) -> None:
        """Prometheus's increase() misses the first count of a series that was not there before."""
        self.status.transitions.update({(m.name, state): 0 for m in self.config.monitors for state in State})

    async def _report(self) -> None:
        for number, shard in self._shards().items():
            now_s, catch_up = time.monotonic(), shard.catch_up
            caught_up = catch_up is None or catch_up.is_caught_up(now_s)
            listened_s = catch_up.listened_s if catch_up and catch_up.is_current(now_s) else None
            report = await self.worker.call(partial(_advance_and_report, shard, listened_s))
            self.reports.take(number, shard, report, caught_up)
        self.reports.publish()

    async def _keep_reporting(self) -> NoReturn:
        loop = asyncio.get_running_loop()
        while True:
            alarm = loop.call_later(UNHEALTHY_AFTER_S, setattr, self.status, "is_healthy", False)
            await self._report()
            alarm.cancel()
            self.status.is_healthy = True
            self.notices.problem("delivery", " ".join(self.delivery.problems().values()) or None)
            await asyncio.sleep(BEAT_S)

    async def _keep_retesting(self) -> NoReturn:
        while True:
            if not await self._retest():
                await asyncio.sleep(BEAT_S)

    async def _retest(self) -> int:
        """One bounded round: ingest gets its turn on the worker between two."""
        tested = 0
        for shard in self._shards().values():
            tested += await self.worker.call(partial(shard.engine.retest, time.monotonic(), self._pool.map))
        return tested


def _advance_and_report(shard: Shard, listened_s: float | None) -> Report:
    shard.advance()
    if listened_s is not None:
        shard.notice_silence(listened_s)
    return shard.report()
