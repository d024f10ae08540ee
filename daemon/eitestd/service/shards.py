"""The shards that this instance owns: opening them from their checkpoints, saving them, letting them go."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

from eitestd.alerts.delivery import Delivery, read_saved
from eitestd.alerts.shard import ShardAlerts
from eitestd.config.root import Config
from eitestd.engine import Engine
from eitestd.model.times import SECOND
from eitestd.service.checkpoints import Checkpoints, Entries
from eitestd.service.logs import log
from eitestd.service.notices import Notices
from eitestd.service.reports import Reports
from eitestd.service.shard import OFFSETS_KEY, Shard
from eitestd.service.stores import Store, store_of
from eitestd.service.worker import Worker

ALONE = 0
"""The number of the only shard of an instance that runs alone."""

DAMAGE_SHOWN_S = 3_600.0
LOOK_EVERY_S = 0.5
REOPENED_WITHIN_S = 60.0


@dataclass(frozen=True)
class OpenShard:
    shard: Shard
    alerts: ShardAlerts
    checkpoints: Checkpoints | None


class Shards:
    def __init__(
        self,
        config: Callable[[], Config],
        worker: Worker,
        reports: Reports,
        notices: Notices,
        delivery: Delivery,
    ) -> None:
        self.open: dict[int, OpenShard] = {}
        self.changed = asyncio.Event()
        """Set when what is to be read changes. Whoever reads clears it."""
        self._config = config
        self._worker = worker
        self._reports = reports
        self._notices = notices
        self._delivery = delivery
        self._closing: set[asyncio.Task[None]] = set()
        self._save_failures: dict[int, tuple[str, float]] = {}

    async def add(self, numbers: Collection[int]) -> None:
        if self._closing:
            await asyncio.wait(self._closing)
        for number in numbers:
            store = store_of(self._config(), number)
            try:
                await self._add(number, store)
            except BaseException:
                if store is not None:
                    await store.close()
                raise

    async def save(self, timeout_s: float) -> None:
        saves = [o.checkpoints.save(self._worker.fail) for o in self.open.values() if o.checkpoints]
        if saves:
            await asyncio.wait(saves, timeout=timeout_s)

    async def close(self, numbers: Collection[int], timeout_s: float) -> None:
        """Stop exporting these shards at once; then give each `timeout_s` for a last checkpoint."""
        for number in numbers:
            self._reports.forget(number)
            task = asyncio.create_task(self._close(number, self.open.pop(number), timeout_s))
            self._closing.add(task)
            task.add_done_callback(self._closing.discard)
            self.changed.set()
        if self._closing:
            await asyncio.wait(self._closing)

    async def reconfigure(self) -> None:
        config = self._config()
        for number, open_ in list(self.open.items()):
            change = partial(open_.shard.engine.reconfigure, config.monitors, config.limits)
            _log_reset(number, await self._worker.call(change))
        self.changed.set()

    async def keep_saving(self) -> NoReturn:
        while True:
            every_s = self._config().state.save_every / SECOND
            await asyncio.sleep(min(every_s / 2, LOOK_EVERY_S))
            for number, open_ in list(self.open.items()):
                checkpoints = open_.checkpoints
                if checkpoints is None or checkpoints.is_saving or number not in self.open:
                    continue
                self._note_outcome(number, checkpoints)
                if checkpoints.is_broken:
                    await self.close([number], timeout_s=0)
                elif checkpoints.is_due(every_s, open_.alerts.has_paged):
                    checkpoints.save(self._worker.fail)
            self._publish_outcomes()

    async def _add(self, number: int, store: Store | None) -> None:
        config, start_s = self._config(), time.monotonic()
        entries = await store.load() if store else {}
        # The engine is nobody else's yet, so the other shards need not wait while it is restored.
        shard, reset = await asyncio.to_thread(_restore, config, entries)
        saved_alerts = await asyncio.to_thread(read_saved, entries)
        while config is not self._config():
            config = self._config()
            reset |= await asyncio.to_thread(shard.engine.reconfigure, config.monitors, config.limits)
        report = shard.report()
        alerts = self._delivery.open(str(number), saved_alerts)

        async def take(whole: bool) -> Entries:
            report, entries = await self._worker.call(partial(shard.checkpoint, whole))
            self._reports.take(number, shard, report)
            return entries | dict(alerts.snapshot() if whole else alerts.changes())

        self.open[number] = OpenShard(shard, alerts, Checkpoints(store, take) if store else None)
        self._reports.follow(number, shard, alerts, report)
        self.changed.set()
        if store is not None:
            self._note_damage(store)
            took_s = round(time.monotonic() - start_s, 3)
            text = "checkpoint restored" if entries else "no checkpoint yet"
            log.info(text, shard=number, pairs=len(report.results), took_s=took_s)
            _log_reset(number, reset)

    async def _close(self, number: int, open_: OpenShard, timeout_s: float) -> None:
        await self._delivery.close(str(number))
        if checkpoints := open_.checkpoints:
            saved, _ = await asyncio.wait([checkpoints.save(self._worker.fail)], timeout=timeout_s)
            if checkpoints.is_fenced:
                log.info("another instance has taken the shard", shard=number)
            elif checkpoints.failure or not saved:
                log.warning(
                    "no last checkpoint", shard=number, error=checkpoints.failure or "no answer in time"
                )
            await checkpoints.close()

    def _note_outcome(self, number: int, checkpoints: Checkpoints) -> None:
        self._note_damage(checkpoints.store)
        if checkpoints.failure is not None:
            self._save_failures[number] = checkpoints.failure, time.monotonic()
        elif checkpoints.saved_us is not None:
            self._save_failures.pop(number, None)

    def _publish_outcomes(self) -> None:
        # A shard in a group is closed and opened again after a failed save, which does not end the problem.
        failures = [
            failure
            for number, (failure, at_s) in self._save_failures.items()
            if number in self.open or time.monotonic() - at_s < REOPENED_WITHIN_S
        ]
        sentence = (
            f"Checkpoints cannot be saved: {failures[0]}. The last one is intact." if failures else None
        )
        self._notices.problem("checkpoint", sentence)
        saved_us = [o.checkpoints.saved_us for o in self.open.values() if o.checkpoints]
        self._reports.status.checkpoint_us = min(filter(None, saved_us), default=None)

    def _note_damage(self, store: Store) -> None:
        if store.damage:
            self._notices.problem("damaged_checkpoint", None)
            self._notices.problem("damaged_checkpoint", " ".join(store.damage))
            store.damage.clear()
            end = partial(self._notices.problem, "damaged_checkpoint", None)
            asyncio.get_running_loop().call_later(DAMAGE_SHOWN_S, end)


class _EngineEntries(Mapping[str, bytes]):
    """A checkpoint without the entries of the service and of alerts. A store reads an entry when asked."""

    def __init__(self, entries: Mapping[str, bytes]) -> None:
        self._entries = entries
        self._keys = [key for key in entries if not key.startswith(("service/", "alerts/"))]

    def __getitem__(self, key: str) -> bytes:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def _restore(config: Config, entries: Mapping[str, bytes]) -> tuple[Shard, dict[str, str]]:
    engine = Engine(config.monitors, config.limits)
    reset = engine.restore(_EngineEntries(entries)) if entries else {}
    return Shard(engine, entries.get(OFFSETS_KEY)), reset


def _log_reset(number: int, reasons: Mapping[str, str]) -> None:
    for monitor, reason in reasons.items():
        log.warning("monitor reset", monitor=monitor, reason=reason, shard=number)
