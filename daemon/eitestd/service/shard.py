"""One engine, with the offsets of exactly what it has ingested."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from eitestd.batch import Batch
from eitestd.engine import Engine
from eitestd.results import Drop, PairResult, Transition
from eitestd.service.catch_up import CatchUp

EVERYTHING = "all"
"""The name of the only shard of an instance that runs alone."""


@dataclass(frozen=True, slots=True)
class Report:
    """A shard's results, and what happened since its last report."""

    results: list[PairResult]
    newest_time_us: int | None
    transitions: list[Transition]
    rejected: Counter[str]
    drops: list[Drop]
    matched: int
    unmatched: int


class Shard:
    """Its methods run on the worker thread. The event loop owns `catch_up`, and may read `blocking`."""

    def __init__(self, name: str, engine: Engine) -> None:
        self.name = name
        self.engine = engine
        self.offsets: dict[str, int] = {}
        """The next offset to read, by partition."""
        self.blocking: Collection[str] | None = None
        """While the engine is full, the only partitions whose records can let it move on."""
        self.catch_up: CatchUp | None = None
        """None under a feed that has no backlog."""
        self._transitions: list[Transition] = []
        self._reported = Counter(engine.rejected), engine.matched, engine.unmatched

    def open_partitions(self, offsets: Mapping[str, int]) -> None:
        for partition in offsets:
            self.engine.open_partition(partition)
        self.offsets.update(offsets)

    def ingest(self, batch: Batch, partition: str = "", next_offset: int | None = None) -> None:
        self.engine.ingest(batch, partition)
        if next_offset is not None:
            self.offsets[partition] = next_offset
        if self.engine.is_full:
            self.advance()

    def advance(self) -> None:
        self._transitions += self.engine.advance()
        self.blocking = self.engine.blocking_partitions()

    def notice_silence(self, now_s: float) -> None:
        self._transitions += self.engine.notice_silence(now_s)

    def report(self) -> Report:
        engine = self.engine
        transitions, self._transitions = self._transitions, []
        rejected, matched, unmatched = self._reported
        self._reported = Counter(engine.rejected), engine.matched, engine.unmatched
        return Report(
            results=engine.results(),
            newest_time_us=engine.newest_time_us,
            transitions=transitions,
            rejected=engine.rejected - rejected,
            drops=engine.drain_drops(),
            matched=engine.matched - matched,
            unmatched=engine.unmatched - unmatched,
        )
