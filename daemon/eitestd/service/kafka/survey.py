"""Tells the engines which partitions have been read to their end, and the outputs how far behind we are."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence
from functools import partial

from eitestd.kafka.consumer import partition_name
from eitestd.kafka.probe import Offsets, Probe
from eitestd.kafka.topics import Topics
from eitestd.service.kafka.lanes import Lane, Marks
from eitestd.service.pipeline import Pipeline
from eitestd.service.shard import Shard

SURVEY_EVERY_S = 0.5
IN_FLIGHT_S = 1.0
"""How long a producer's records for one partition may trail those that it sent to another."""


class Survey:
    def __init__(self, pipeline: Pipeline, probe: Probe, topics: Topics, lanes: Sequence[Lane]) -> None:
        self._pipeline = pipeline
        self._probe = probe
        self._topics = topics
        self._lanes = lanes
        self._shards = {lane.shard for lane in lanes}
        self._existing = {lane.partition for lane in lanes if topics.has(lane.partition)}

    async def run(self) -> None:
        """Ends when the topics are no longer those that the lanes were made for."""
        marks = deque([await self._take_marks()])
        await asyncio.sleep(IN_FLIGHT_S)
        while True:
            marks.append(await self._take_marks())
            while len(marks) > 1 and marks[1].taken_s <= time.monotonic() - IN_FLIGHT_S:
                marks.popleft()
            if await self._topics.have_changed(self._probe):
                return
            ends = await self._probe.end_offsets(self._existing)
            # A missing topic counts as empty for just as long as it is seen to be missing.
            for lane in self._lanes:
                lane.progress.saw_end(ends.get(lane.partition, 0), marks[0])
            cleared = [(lane, mark) for lane in self._lanes if (mark := lane.progress.take_cleared())]
            await self._pipeline.worker.call(partial(_tell_engines, cleared))
            self._note_lag(ends)
            self._note_catch_up()
            await asyncio.sleep(SURVEY_EVERY_S)

    async def _take_marks(self) -> Marks:
        by_shard = await self._pipeline.worker.call(lambda: {s: s.engine.watermarks() for s in self._shards})
        return Marks(time.monotonic(), by_shard)

    def _note_lag(self, ends: Offsets) -> None:
        lag = dict.fromkeys(self._existing, 0)
        for lane in self._lanes:
            if lane.partition in ends:
                lag[lane.partition] = max(lag[lane.partition], ends[lane.partition] - lane.progress.position)
        self._pipeline.status.lag = dict(sorted(lag.items()))

    def _note_catch_up(self) -> None:
        read_until_s: dict[Shard, float] = {}
        for lane in self._lanes:
            cleared_s = lane.progress.cleared.taken_s if lane.progress.cleared else -math.inf
            read_until_s[lane.shard] = min(cleared_s, read_until_s.get(lane.shard, math.inf))
        for shard, mark_s in read_until_s.items():
            if shard.catch_up is not None and mark_s > -math.inf:
                shard.catch_up.read_until(mark_s, time.monotonic())


def _tell_engines(cleared: Sequence[tuple[Lane, Marks]]) -> None:
    for lane, marks in cleared:
        lane.shard.engine.note_idle(partition_name(lane.partition), marks.by_shard[lane.shard])
