"""Stopping on SIGTERM and SIGINT, within a time limit."""

import asyncio
import contextlib
import os
import signal
import threading
from collections.abc import Iterator

from eitestd.service.logs import log

STOP_TIMEOUT_S = 25.0  # under Kubernetes's default grace period
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@contextlib.contextmanager
def stop_requests() -> Iterator[asyncio.Event]:
    """An event that a signal sets. If the process still runs after the time limit, it is ended."""
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    deadline = threading.Timer(STOP_TIMEOUT_S, _give_up)
    deadline.daemon = True

    def request(number: signal.Signals) -> None:
        if not stop.is_set():
            log.info("stopping", signal=number.name)
            stop.set()
            deadline.start()

    for number in STOP_SIGNALS:
        loop.add_signal_handler(number, request, number)
    try:
        yield stop
    finally:
        deadline.cancel()
        for number in STOP_SIGNALS:
            loop.remove_signal_handler(number)


def _give_up() -> None:
    log.error("could not stop cleanly in time", timeout_s=STOP_TIMEOUT_S)
    os._exit(1)
