"""Signals: SIGHUP asks for a reload, and SIGTERM and SIGINT for a stop within a time limit."""

import asyncio
import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import NamedTuple

from eitestd.service.logs import log

STOP_TIMEOUT_S = 25.0  # under Kubernetes's default grace period
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class Requests(NamedTuple):
    stop: asyncio.Event
    reload: asyncio.Event


@contextlib.contextmanager
def signal_requests(*, can_reload: bool) -> Iterator[Requests]:
    """Events that signals set. If the process still runs after the time limit of a stop, it is ended."""
    loop = asyncio.get_running_loop()
    requests = Requests(asyncio.Event(), asyncio.Event())
    deadline = threading.Timer(STOP_TIMEOUT_S, _give_up)
    deadline.daemon = True

    def request_stop(number: signal.Signals) -> None:
        if not requests.stop.is_set():
            log.info("stopping", signal=number.name)
            requests.stop.set()
            deadline.start()

    for number in STOP_SIGNALS:
        loop.add_signal_handler(number, request_stop, number)
    if can_reload:  # or else a demo would outlive its terminal
        loop.add_signal_handler(signal.SIGHUP, requests.reload.set)
    try:
        yield requests
    finally:
        deadline.cancel()
        for number in (*STOP_SIGNALS, signal.SIGHUP):
            loop.remove_signal_handler(number)


def _give_up() -> None:
    log.error("could not stop cleanly in time", timeout_s=STOP_TIMEOUT_S)
    os._exit(1)
