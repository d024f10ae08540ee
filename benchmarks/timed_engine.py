"""An engine that is fed as the daemon feeds it, with the CPU time of each part of the work."""

import time
from collections import Counter
from contextlib import contextmanager
from itertools import chain

from aiokafka import ConsumerRecord

from benchmarks.simulated_fleet import PART_MINUTES
from eitestd.config.inputs import Input
from eitestd.config.limits import Limits
from eitestd.formats.decoding import InputDecoder

FETCH_RECORDS = 10_000
"""The most that the daemon takes from Kafka at once."""


class TimedEngine:
    """`cost_s` has `feeding` (ingest and advance) and `beat` (silence, retests and the report)."""

    def __init__(self, fleet, engine):
        self.fleet, self.engine = fleet, engine
        self._decoder = InputDecoder(Input(topic="fleet"), Limits())
        self.start_over()

    def start_over(self):
        self.cost_s, self.readings, self.retests = Counter(), 0, 0

    def us_a_reading(self, *parts):
        return 1e6 * sum(self.cost_s[part] for part in parts or self.cost_s) / self.readings

    def live(self, minutes):
        """A step at a time."""
        for minute in minutes:
            self._ingest(self._decoded(self._messages([minute])))
            self._advance()
        self.readings += len(minutes) * self.fleet.streams

    def backlog(self, minutes):
        """As fetches from Kafka give it."""
        messages = self._messages(minutes)
        for first in range(0, len(messages), FETCH_RECORDS):
            self._ingest(self._decoded(messages[first : first + FETCH_RECORDS]))
        self._advance()
        self.readings += len(minutes) * self.fleet.streams

    def recording(self, part):
        """As a file gives it."""
        for batch in self.fleet.batches(part):
            self._ingest(batch)
        self._advance()
        self.readings += PART_MINUTES * self.fleet.streams

    def _messages(self, minutes):
        return [message for minute in minutes for message in chain(*self.fleet.messages(minute))]

    def _decoded(self, messages):
        records = [ConsumerRecord("fleet", 0, 0, 0, 0, None, value, None, -1, -1, ()) for value in messages]
        return self._decoder.decode(records, time.time_ns() // 1_000).batch

    def _ingest(self, batch):
        with self._timing("feeding"):
            self.engine.ingest(batch)
            if self.engine.is_full:
                self.engine.advance()

    def _advance(self):
        with self._timing("feeding"):
            self.engine.advance()
        with self._timing("beat"):
            self.engine.notice_silence(time.monotonic())
            while tested := self.engine.retest():
                self.retests += tested
            self.engine.result_changes()
        assert not self.engine.rejected, self.engine.rejected

    @contextmanager
    def _timing(self, part):
        started = time.process_time()
        yield
        self.cost_s[part] += time.process_time() - started
