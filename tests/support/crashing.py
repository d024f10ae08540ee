"""`python -m tests.support.crashing MOMENT ARGUMENT...` is `eitestd`, killed with SIGKILL at that moment.

A moment is `before-commit` or `after-commit`, of the first Kafka transaction, or `N:FOLDER`: when for the
Nth time a checkpoint's file has appeared in the folder, or was replaced or removed.
"""

import os
import runpy
import signal
import sys
from contextlib import suppress
from pathlib import Path

from aiokafka import AIOKafkaProducer

_FILE_OPERATIONS = {"open", "os.remove", "os.rename", "sqlite3.connect", "sqlite3.connect/handle"}


def _crash():
    os.kill(os.getpid(), signal.SIGKILL)


def _crash_at_commit(is_after):
    commit = AIOKafkaProducer.commit_transaction

    async def commit_and_crash(producer):
        await (commit(producer) if is_after else producer.flush())
        _crash()

    AIOKafkaProducer.commit_transaction = commit_and_crash


def _crash_at_change(count, folder):
    def files():
        return {path.name: path.stat().st_ino for path in folder.glob("checkpoint*")}

    def look(event, _):
        with suppress(FileNotFoundError):
            if event in _FILE_OPERATIONS and (now := files()) != seen[-1]:
                seen.append(now)
                if len(seen) > count:
                    _crash()

    seen = [files()]
    sys.addaudithook(look)


if __name__ == "__main__":
    moment = sys.argv.pop(1)
    if moment in ("before-commit", "after-commit"):
        _crash_at_commit(moment == "after-commit")
    else:
        count, _, folder = moment.partition(":")
        _crash_at_change(int(count), Path(folder))
    runpy.run_module("eitestd", run_name="__main__")
