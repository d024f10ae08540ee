"""One engine, with the offsets of exactly what it has ingested."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import msgspec

from eitestd.engine import Engine
from eitestd.model.batch import Batch
from eitestd.model.results import Drop, Results, Transition
from eitestd.service.catch_up import CatchUp

OFFSETS_KEY = "service/offsets"


class _Offsets(msgspec.Struct):
    ingested: dict[str, int]
    forwarded: dict[str, int]


@dataclass(frozen=True, slots=True)
class Report:
    """A shard's results, and what happened since its last report."""

    results: Results
    newest_time_us: int | None
    transitions: list[Transition]
    rejected: Counter[str]
    drops: list[Drop]
    matched: int
    unmatched: int


class Shard:
    """Its methods run on the worker thread.

    The event loop owns `catch_up` and `forwarded`, and may read `blocking`.
    """

    def __init__(self, engine: Engine, saved_offsets: bytes | None = None) -> None:
        saved = msgspec.json.decode(saved_offsets, type=_Offsets) if saved_offsets else _Offsets({}, {})
        self.engine = engine
        self.offsets = saved.ingested
        """The next offset to ingest, by partition."""
        self.forwarded = saved.forwarded
        """The next offset to repartition, for the input partitions that this shard forwards."""
        self.blocking: Collection[str] | None = None
        """While the engine is full, the only partitions whose records can let it move on."""
        self.catch_up: CatchUp | None = CatchUp()
        """None under a feed that has no backlog."""
        self._transitions: list[Transition] = []
        self._reported = Counter(engine.rejected), engine.matched, engine.unmatched

    def open_partitions(self, offsets: Mapping[str, int]) -> None:
        """Wait for these partitions and no others. Those keep their offsets, in case they come back."""
        for partition in self.offsets.keys() - offsets.keys():
            self.engine.close_partition(partition)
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
            results=engine.result_changes().results,
            newest_time_us=engine.newest_time_us,
            transitions=transitions,
            rejected=engine.rejected - rejected,
            drops=engine.drain_drops(),
            matched=engine.matched - matched,
            unmatched=engine.unmatched - unmatched,
        )

    def checkpoint(self, whole: bool) -> tuple[Report, dict[str, bytes | None]]:
        """The entries that changed, or all, with the report of every transition that they take in."""
        entries: dict[str, bytes | None] = dict(self.engine.snapshot() if whole else self.engine.changes())
        entries[OFFSETS_KEY] = msgspec.json.encode(_Offsets(self.offsets, self.forwarded.copy()))
        return self.report(), entries
