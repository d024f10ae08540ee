"""The daemon: HTTP, signals and reloads around the pipeline and its sources."""

import asyncio
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import NoReturn

from eitestd.config.root import Config
from eitestd.model.errors import InputError
from eitestd.model.runtime import log, race
from eitestd.model.source import ALONE, Source
from eitestd.service.pipeline import Pipeline
from eitestd.web.actions import add_action_routes
from eitestd.web.metrics import Exposition
from eitestd.web.page.routes import add_page_routes
from eitestd.web.server import listening, make_app

NEED_A_RESTART = ("kafka", "mqtt", "http", "state")
LAST_CHECKPOINT_S = 15.0
STOP_TIMEOUT_S = 25.0  # under Kubernetes's default grace period
STARTING = "start"

# After every kernel, the engine waits this long to get the GIL back from a busy event loop.
SWITCH_INTERVAL_S = 0.001


class Daemon:
    def __init__(
        self, pipeline: Pipeline, sources: Sequence[Source], load_config: Callable[[], Config] | None = None
    ) -> None:
        self.stopping = asyncio.Event()
        self._pipeline = pipeline
        self._sources = sources
        self._load_config = load_config
        self._hung_up = asyncio.Event()
        self._one_reload = asyncio.Lock()

    def main(self) -> None:
        """Take the process over, and serve until SIGTERM or SIGINT."""
        gc.freeze()
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        with asyncio.Runner() as runner:
            loop = runner.get_loop()
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, self._stop, number)
            if self._load_config is not None:  # or else a demo would outlive its terminal
                loop.add_signal_handler(signal.SIGHUP, self._hung_up.set)
            runner.run(self.serve())
        status = 0
        if unsaved := self._pipeline.unsaved_shards:
            status, error = 1, next(iter(unsaved.values()))
            log.error("stopped without a last checkpoint", shards=sorted(unsaved), error=error)
        else:
            log.info("stopped")
        if self._pipeline.has_left_a_restore:
            os._exit(status)  # Python would wait for its thread
        if status:
            sys.exit(status)

    async def serve(self) -> None:
        """Until `stopping` is set. Then every shard gets a last checkpoint."""
        await race(self._pipeline.run(), self._serve())

    async def reload(self) -> str | None:
        """Apply the config, or keep the old one whole and say what is wrong with the new."""
        pipeline = self._pipeline
        async with self._one_reload:
            try:
                config = await asyncio.to_thread(self._load_config or (lambda: pipeline.config))
                if changed := [
                    s for s in NEED_A_RESTART if getattr(config, s) != getattr(pipeline.config, s)
                ]:
                    raise InputError(f"{', '.join(changed)}: cannot change while running; restart eitestd")
            except InputError as error:
                log.error("reload failed", error=str(error))
                sentence = f"The new config was refused, and the old one is still in use: {error}"
                pipeline.health.problem("reload", sentence)
                return str(error)
            await pipeline.reconfigure(config)
            pipeline.health.problem("reload", None)
            log.info("config reloaded", monitors=[monitor.name for monitor in config.monitors])
            return None

    async def _serve(self) -> None:
        pipeline, status, http = self._pipeline, self._pipeline.status, self._pipeline.config.http
        exposition = Exposition(status, lambda: pipeline.config.alerts.external_url)
        exposition.registry.register(pipeline.delivery)
        app = make_app(http, status, exposition, self.reload)
        add_action_routes(app, http, status, pipeline.sensors)
        add_page_routes(app, status, lambda: pipeline.config, pipeline.detail, pipeline.sensors)
        if not pipeline.expects_shards:
            status.is_restoring = True
            pipeline.health.waiting(STARTING, "the checkpoint to be restored")
        async with listening(app, http) as status.url:
            pipeline.delivery.context.local_url = status.url
            log.info("started", version=version("eitestd"), url=status.url)
            await race(self._feed(), self._reload_on_hang_up(), self._until_stopping())
        await pipeline.close_shards(set(pipeline.shards), LAST_CHECKPOINT_S)

    async def _until_stopping(self) -> None:
        await self.stopping.wait()
        self._pipeline.unsaved_shards.clear()  # those that were given up earlier do not fail the stop

    async def _feed(self) -> None:
        pipeline = self._pipeline
        if pipeline.status.is_restoring:
            await pipeline.open_shards([ALONE])
            pipeline.status.is_restoring = False

        async def run(source: Source) -> None:
            # Only here, so that no probe finds the daemon ready before the source has said what it waits for.
            pipeline.health.waiting(STARTING, None)
            await source.run(pipeline)
            await asyncio.Event().wait()

        await race(*map(run, self._sources))

    async def _reload_on_hang_up(self) -> NoReturn:
        while True:
            await self._hung_up.wait()
            self._hung_up.clear()
            await self.reload()

    def _stop(self, number: signal.Signals) -> None:
        if self.stopping.is_set():
            return
        log.info("stopping", signal=number.name)
        if self._pipeline.status.is_restoring:
            # A restore cannot be interrupted. Nothing has been read yet, and a store's writes are atomic.
            log.info("stopped")
            os._exit(0)
        self.stopping.set()
        deadline = threading.Timer(STOP_TIMEOUT_S, _give_up)
        deadline.daemon = True
        deadline.start()


def _give_up() -> None:
    log.error("could not stop cleanly in time", timeout_s=STOP_TIMEOUT_S)
    os._exit(1)
