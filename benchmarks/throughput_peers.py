"""What the daemon's throughput is held against. Each runs as a process and prints its records a second.

    python throughput_peers.py json|line_protocol|quix BOOTSTRAP FIRST LAST TOPIC...

The clock runs from record number FIRST to LAST. Quix Streams has a virtual environment of its own, so this
file imports nothing of the project.
"""

import asyncio
import gc
import sys
import tempfile
import time
import uuid
from datetime import datetime, timedelta


class Stopwatch:
    def __init__(self, first, last):
        self._first, self._last = first, last
        self._count, self._start = 0, None
        self.rate = None

    def add(self, records):
        """Whether the last record has come."""
        self._count += records
        if self._start is None and self._count >= self._first:
            self._start = time.perf_counter(), self._count
        elif self.rate is None and self._count >= self._last:
            self.rate = (self._count - self._start[1]) / (time.perf_counter() - self._start[0])
        return self.rate is not None


async def bare(bootstrap, topics, stopwatch, is_json):
    """aiokafka and only parsing, with the daemon's parsers, batch size and garbage collection."""
    import msgspec
    from aiokafka import AIOKafkaConsumer
    from line_protocol_parser import parse_line

    gc.freeze()
    gc.set_threshold(50_000)
    parse = msgspec.json.Decoder().decode if is_json else parse_line
    async with AIOKafkaConsumer(
        *topics, bootstrap_servers=bootstrap, auto_offset_reset="earliest"
    ) as consumer:
        while True:
            for records in (await consumer.getmany(timeout_ms=100, max_records=10_000)).values():
                for record in records:
                    parse(record.value)
                if stopwatch.add(len(records)):
                    return


def quix(bootstrap, topic, stopwatch):
    """A one-minute mean for each key, in event time, with no changelog topic to slow it."""
    from quixstreams import Application
    from quixstreams.dataframe.windows import Mean

    def event_time_ms(value, *_):
        return int(datetime.fromisoformat(value["time"]).timestamp() * 1_000)

    with tempfile.TemporaryDirectory() as folder:
        app = Application(
            bootstrap,
            consumer_group=f"quix-{uuid.uuid4().hex}",
            auto_offset_reset="earliest",
            state_dir=folder,
            use_changelog_topics=False,
            on_message_processed=lambda *_: stopwatch.add(1) and app.stop(),
            loglevel="ERROR",
        )
        messages = app.dataframe(app.topic(topic, timestamp_extractor=event_time_ms))
        readings = messages.filter(lambda message: "value" in message)
        readings.tumbling_window(timedelta(minutes=1)).agg(mean=Mean("value")).final()
        app.run()


if __name__ == "__main__":
    peer, bootstrap, first, last, *topics = sys.argv[1:]
    stopwatch = Stopwatch(int(first), int(last))
    if peer == "quix":
        quix(bootstrap, *topics, stopwatch)
    else:
        asyncio.run(bare(bootstrap, topics, stopwatch, peer == "json"))
    print(stopwatch.rate)
