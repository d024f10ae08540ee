"""Keeps a job that needs Kafka running, through any outage."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

from eitestd.kafka.lifetime import BROKER_ERRORS, describe
from eitestd.kafka.probe import Probe, open_probe
from eitestd.service.logs import RateLimit, log
from eitestd.service.pipeline import Pipeline

RETRY_S = 1.0
REMIND_EVERY_S = 30.0


async def stay_connected(
    pipeline: Pipeline, purpose: str, job: Callable[[Probe], Awaitable[None]]
) -> NoReturn:
    """Run `job` over and over. New clients after a failure mend a stall and find brokers that moved."""
    kafka = pipeline.config.kafka
    servers = ",".join(kafka.bootstrap_servers)
    reminders = RateLimit(lines=1, period_s=REMIND_EVERY_S)
    pipeline.notices.waiting(purpose, f"Kafka at {servers}")
    while True:
        try:
            async with open_probe(kafka) as probe:
                while True:
                    await job(probe)
        except BROKER_ERRORS as error:
            pipeline.notices.waiting(purpose, f"Kafka at {servers}")
            if reminders.admit(type(error).__name__, time.monotonic()) is not None:
                log.warning("waiting for Kafka", bootstrap_servers=servers, to=purpose, error=describe(error))
            await asyncio.sleep(RETRY_S)
