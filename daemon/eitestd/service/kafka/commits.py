"""Commits offsets to the group for lag tools. Reading resumes from checkpoints, never from these."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from eitestd.kafka.coordinator import Coordinator, Member
from eitestd.kafka.lifetime import BROKER_ERRORS, describe
from eitestd.kafka.probe import Offsets
from eitestd.kafka.pump import Pump
from eitestd.service.logs import log

COMMIT_EVERY_S = 2.0
RENEW_EVERY_S = 600.0  # the broker forgets offsets that are not renewed
FAILURES_TO_WARN = 5  # a rebalance makes a commit or two fail


async def keep_committing(
    coordinator: Coordinator, pumps: Sequence[Pump], member: Callable[[], Member]
) -> NoReturn:
    committed: Offsets = {}
    renew_at_s, failures = 0.0, 0
    while True:
        await asyncio.sleep(COMMIT_EVERY_S)
        offsets = {partition: offset for pump in pumps for partition, offset in pump.positions.items()}
        if not offsets or (offsets == committed and time.monotonic() < renew_at_s):
            continue
        try:
            await coordinator.commit(offsets, member())
        except BROKER_ERRORS as error:
            failures += 1
            if failures == FAILURES_TO_WARN:
                log.warning("cannot commit offsets, so lag tools are out of date", error=describe(error))
        else:
            committed, renew_at_s, failures = offsets, time.monotonic() + RENEW_EVERY_S, 0
