import asyncio
import threading

import pytest

from eitestd.service.worker import QUEUE_ROWS, Worker


def test_submit_waits_while_the_queue_is_full_and_order_is_kept():
    async def scenario():
        worker, gate, done = Worker(), threading.Event(), []
        await worker.submit(gate.wait)
        for number in range(4):
            await worker.submit(lambda number=number: done.append(number), rows=QUEUE_ROWS // 4)
        last = asyncio.create_task(worker.submit(lambda: done.append("last")))
        await asyncio.wait([last], timeout=0.05)
        waited = not last.done()
        gate.set()
        await last
        return waited, await worker.call(done.copy)

    assert asyncio.run(scenario()) == (True, [0, 1, 2, 3, "last"])


def test_after_a_failed_job_no_other_runs():
    async def scenario():
        worker, done = Worker(), []
        await worker.submit(lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            await worker.call(lambda: done.append("saved"))
        return done

    assert asyncio.run(scenario()) == []


def test_a_failed_read_stops_nothing():
    async def scenario():
        worker = Worker()
        with pytest.raises(ZeroDivisionError):
            await worker.read(lambda: 1 / 0)
        return await worker.call(lambda: "still working")

    assert asyncio.run(scenario()) == "still working"
