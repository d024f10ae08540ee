"""Reading the config again while running."""

import asyncio
from collections.abc import Callable
from typing import NoReturn

from eitestd.config.root import Config
from eitestd.model.errors import InputError
from eitestd.service.logs import log
from eitestd.service.pipeline import Pipeline

NEED_A_RESTART = ("kafka", "http", "state")


class Reloader:
    def __init__(self, pipeline: Pipeline, load: Callable[[], Config]) -> None:
        self._pipeline = pipeline
        self._load = load
        self._one_at_a_time = asyncio.Lock()

    async def reload(self) -> str | None:
        """Apply the config, or keep the old one whole and say what is wrong with the new."""
        async with self._one_at_a_time:
            try:
                config = await asyncio.to_thread(self._load)
                self._check(config)
            except InputError as error:
                log.error("reload failed", error=str(error))
                sentence = f"The new config was refused, and the old one is still in use: {error}"
                self._pipeline.notices.problem("reload", sentence)
                return str(error)
            await self._pipeline.reconfigure(config)
            self._pipeline.notices.problem("reload", None)
            log.info("config reloaded", monitors=[monitor.name for monitor in config.monitors])
            return None

    async def follow(self, requested: asyncio.Event) -> NoReturn:
        while True:
            await requested.wait()
            requested.clear()
            await self.reload()

    def _check(self, config: Config) -> None:
        running = self._pipeline.config
        if changed := [name for name in NEED_A_RESTART if getattr(config, name) != getattr(running, name)]:
            raise InputError(f"{', '.join(changed)}: cannot change while running; restart eitestd")
