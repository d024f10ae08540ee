"""Answers questions about sensors from the shards' engines, and carries out what the user decides."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Generic, TypeVar

from eitestd.engine import Engine
from eitestd.model.errors import RunError
from eitestd.model.faults import Link, Sensor, SensorDetail, SensorKey, Standing
from eitestd.model.runtime import log
from eitestd.model.sensors import Action, Peers, Sensors
from eitestd.model.status import Status
from eitestd.service.reports import Reports
from eitestd.service.shard import Shard
from eitestd.service.worker import Worker

Answer = TypeVar("Answer")
Item = TypeVar("Item")

REST_A_SURVEY, REST_OF_TOTALS = 100, 1_000
"""How many times its own cost an answer about a whole fleet is kept for. Totals are asked for at every beat,
whether or not anybody looks."""
LONGEST_REST_S = 60.0


class Survey(Generic[Answer]):
    """A question whose cost grows with the fleet. However often asked, it takes little of the engine."""

    def __init__(
        self, worker: Worker, ask: Callable[[list[Engine]], Answer], rest: int = REST_A_SURVEY
    ) -> None:
        self._worker = worker
        self._ask = ask
        self._rest = rest
        self._one_at_a_time = asyncio.Lock()
        self._answer: Answer
        self._good_until_s = -math.inf
        self._is_expired = True

    async def answer(self, shards: Mapping[int, Shard]) -> Answer:
        async with self._one_at_a_time:
            if self._is_expired or time.monotonic() >= self._good_until_s:
                # In this order, so that neither a change meanwhile nor a cancel leaves an old answer good.
                self._is_expired, self._good_until_s = False, -math.inf
                engines = [shard.engine for shard in shards.values()]
                self._answer, cost_s = await self._worker.read(lambda: self._timed(engines))
                self._good_until_s = time.monotonic() + min(self._rest * cost_s, LONGEST_REST_S)
            return self._answer

    def expire(self) -> None:
        self._is_expired = True

    def _timed(self, engines: list[Engine]) -> tuple[Answer, float]:
        start_s = time.thread_time()
        return self._ask(engines), time.thread_time() - start_s


class ShardSensors(Sensors):
    def __init__(
        self,
        shards: Mapping[int, Shard],
        worker: Worker,
        reports: Reports,
        publish: Callable[[], None],
    ) -> None:
        """`publish` brings the status up to date with the shards."""
        self.peers: Peers | None = None
        self._shards = shards
        self._worker = worker
        self._reports = reports
        self._publish = publish
        self._all_sensors = Survey(worker, self._sensors_in)
        self._all_links = Survey(worker, self._links_in)
        self._totals = Survey(worker, self._totals_in, REST_OF_TOTALS)

    async def sensors(self, site: str | None = None) -> list[Sensor]:
        if site is None:
            return await self._all_sensors.answer(self._shards)
        return await self._gather(site, lambda engine: engine.sensors(site))

    async def links(self, site: str | None = None) -> list[Link]:
        if site is None:
            return await self._all_links.answer(self._shards)
        return await self._gather(site, lambda engine: engine.links(site))

    async def sensor_detail(self, key: SensorKey) -> SensorDetail | None:
        details = await self._gather(key.site, lambda engine: [engine.sensor_detail(key)])
        return next(filter(None, details), None)

    async def act(self, action: Action, key: SensorKey) -> bool:
        for number in list(self._shards):
            if await self.act_in(number, action, key):
                return True
        return self.peers is not None and await self.peers.act(action, key)

    async def act_in(self, number: int, action: Action, key: SensorKey) -> bool | None:
        if key.site in self._reports.withheld_sites:
            raise RunError(f'site "{key.site}" lies in several shards, so it is not watched; mend that first')
        if (shard := self._shards.get(number)) is None:
            return None
        # A report that was made and not taken would lose its transitions and faults.
        if not await asyncio.shield(shard.act(action, key)):
            return False
        log.info("asked by the user", action=action.value, site=key.site, stream=key.stream)
        self.expire()
        self._publish()
        await shard.confirm_saved()
        return True

    async def count_into(self, status: Status) -> None:
        last_events_us, status.standings = await self._totals.answer(self._shards)
        if last_events_us is not status.last_events_us and last_events_us != status.last_events_us:
            status.last_events_us = last_events_us

    def expire(self) -> None:
        """The shards, or what they watch, have changed."""
        for survey in (self._all_sensors, self._all_links, self._totals):
            survey.expire()

    async def _gather(self, site: str, ask: Callable[[Engine], Iterable[Item]]) -> list[Item]:
        engines = [] if site in self._reports.withheld_sites else [s.engine for s in self._shards.values()]
        return await self._worker.read(lambda: [item for engine in engines for item in ask(engine)])

    # What runs off the event loop

    def _sensors_in(self, engines: list[Engine]) -> list[Sensor]:
        withheld = self._reports.withheld_sites
        return [each for engine in engines for each in engine.sensors() if each.key.site not in withheld]

    def _links_in(self, engines: list[Engine]) -> list[Link]:
        withheld = self._reports.withheld_sites
        return [link for engine in engines for link in engine.links() if link.site not in withheld]

    def _totals_in(self, engines: list[Engine]) -> tuple[dict[tuple[str, str], int], Counter[Standing]]:
        withheld = self._reports.withheld_sites
        events = (item for engine in engines for item in engine.last_events().items())
        standings = sum((engine.standings(withheld) for engine in engines), Counter[Standing]())
        return {key: time_us for key, time_us in events if key[1] not in withheld}, standings
