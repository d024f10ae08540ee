"""The daemon: HTTP, logs and signals around a feed."""

import asyncio
import gc
import sys
from collections.abc import Awaitable, Callable
from importlib.metadata import version

from eitestd.config.root import Config
from eitestd.model.results import Transition
from eitestd.service.logs import log
from eitestd.service.pipeline import Pipeline
from eitestd.service.reload import Reloader
from eitestd.service.shards import ALONE
from eitestd.service.signals import Requests, signal_requests
from eitestd.service.tasks import race
from eitestd.web.metrics import Exposition
from eitestd.web.page import add_page_routes
from eitestd.web.server import listening, make_app

Feed = Callable[[Pipeline], Awaitable[None]]

LAST_DEAD_LETTERS_S = 2.0
LAST_CHECKPOINT_S = 15.0

# Each fetched record is an object that lives for one batch. At Python's default of 700, looking for
# cycles among them takes a large share of the time.
YOUNG_OBJECTS = 50_000
# After every kernel, the engine waits this long to get the GIL back from a busy event loop.
SWITCH_INTERVAL_S = 0.001


async def serve(
    config: Config,
    feed: Feed,
    *,
    on_transition: Callable[[Transition], None] | None = None,
    load_config: Callable[[], Config] | None = None,
) -> None:
    """Serve until SIGTERM or SIGINT. The feed starts once HTTP is up, and serving goes on if it ends."""
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    pipeline = Pipeline(config, on_transition)
    reloader = Reloader(pipeline, load_config or (lambda: config))
    with signal_requests(can_reload=load_config is not None) as requests:
        await race(pipeline.run(), _serve(pipeline, feed, reloader, requests))
    log.info("stopped")


async def _serve(pipeline: Pipeline, feed: Feed, reloader: Reloader, requests: Requests) -> None:
    config, status = pipeline.config, pipeline.status
    exposition = Exposition(status, lambda: pipeline.config.alerts.external_url)
    exposition.registry.register(pipeline.delivery)
    app = make_app(config.http, status, exposition, reloader.reload)
    add_page_routes(app, status, lambda: pipeline.config.monitors, pipeline.detail)

    async def feed_and_stay() -> None:
        await feed(pipeline)
        await asyncio.Event().wait()

    if config.kafka.mode == "alone":
        # Before the first scrape: one without the pairs would resolve their alerts.
        pipeline.reports.expects_shards = False
        await pipeline.shards.add([ALONE])
    async with listening(app, config.http) as status.url:
        pipeline.delivery.local_url = status.url
        log.info("started", version=version("eitestd"), url=status.url)
        await race(feed_and_stay(), reloader.follow(requests.reload), requests.stop.wait())
    await pipeline.messages.drain(LAST_DEAD_LETTERS_S)
    await pipeline.shards.close(set(pipeline.shards.open), LAST_CHECKPOINT_S)
