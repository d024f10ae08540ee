"""The daemon: HTTP, logs and signals around a feed."""

import asyncio
import gc
from collections.abc import Awaitable, Callable
from importlib.metadata import version

from eitestd.config.root import Config
from eitestd.outputs.metrics import Exposition
from eitestd.outputs.server import listening, make_app
from eitestd.results import State, Transition
from eitestd.service.logs import log
from eitestd.service.pipeline import Pipeline
from eitestd.service.signals import stop_requests
from eitestd.service.tasks import race

Feed = Callable[[Pipeline], Awaitable[None]]

# Each fetched record is an object that lives for one batch. At Python's default of 700, looking for
# cycles among them takes a large share of the time.
YOUNG_OBJECTS = 50_000


async def serve(
    config: Config, feed: Feed, *, on_transition: Callable[[Transition], None] | None = None
) -> None:
    """Serve until SIGTERM or SIGINT. The feed starts once HTTP is up, and serving goes on if it ends."""
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    pipeline = Pipeline(config, on_transition)
    status = pipeline.status
    status.transitions.update({(monitor.name, state): 0 for monitor in config.monitors for state in State})

    async def feed_and_stay() -> None:
        await feed(pipeline)
        await asyncio.Event().wait()

    with stop_requests() as stop:
        async with listening(make_app(status, Exposition(status)), config.http) as status.url:
            log.info("started", version=version("eitestd"), url=status.url)
            await race(pipeline.run(), race(feed_and_stay(), stop.wait()))
    log.info("stopped")
