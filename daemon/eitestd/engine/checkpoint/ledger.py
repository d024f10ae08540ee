"""What the checkpoint already holds, so that only the difference is written."""

from collections.abc import Iterable, Iterator
from hashlib import blake2b
from typing import NamedTuple

from eitestd.engine.arrays import NEVER
from eitestd.engine.checkpoint import entries
from eitestd.engine.checkpoint.entries import Extent, key
from eitestd.engine.checkpoint.settings import settings_of
from eitestd.engine.fleet import Fleet
from eitestd.engine.intake import Intake
from eitestd.engine.pair import Pair
from eitestd.engine.saved import encode
from eitestd.engine.watch import Watch
from eitestd.model.results import PairKey


class _Written(NamedTuple):
    extent: Extent = Extent()
    verdict: tuple[int, int] | None = None


class Ledger:
    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._pairs: dict[PairKey, _Written] = {}
        self._digests: dict[str, bytes] = {}
        self._gone: set[str] = set()

    def changes(self) -> dict[str, bytes | None]:
        changed: dict[str, bytes | None] = dict.fromkeys(self._gone)
        self._gone = set()
        changed.update(self._if_new(self._shared_entries()))
        for fleet in self._intake.fleets:
            if not fleet.waiting.is_saved:
                changed[key("waiting", fleet.monitor.name)] = encode(entries.waiting_entry(fleet))
                fleet.waiting.is_saved = True
            for site, watch in fleet.watches.items():
                if watch.is_saved:
                    continue
                changed.update(self._if_new(_site_entries(fleet, site, watch)))
                for pair in _listed(watch):
                    changed.update(_pair_changes(pair, self._pairs.get(pair.key, _Written())))
                    self._pairs[pair.key] = _Written(entries.extent_of(pair), _verdict_version(pair))
                watch.is_saved = True
        return changed

    def snapshot(self) -> Iterator[tuple[str, bytes]]:
        yield from self._shared_entries()
        for fleet in self._intake.fleets:
            yield key("waiting", fleet.monitor.name), encode(entries.waiting_entry(fleet))
            for site, watch in fleet.watches.items():
                yield from site_snapshot(fleet, site, watch)

    def note_restored(self, pair: Pair, stored: Extent, is_whole: bool) -> None:
        """The checkpoint holds these pages of the pair and, if `is_whole`, its verdict as it is now."""
        self._pairs[pair.key] = _Written(stored, _verdict_version(pair) if is_whole else None)

    def rewrite_verdict(self, pair: PairKey) -> None:
        if pair in self._pairs:
            self._pairs[pair] = self._pairs[pair]._replace(verdict=None)

    def delete(self, keys: Iterable[str]) -> None:
        for name in keys:
            self._gone.add(name)
            self._digests.pop(name, None)

    def delete_pair(self, pair: PairKey) -> None:
        if written := self._pairs.pop(pair, None):
            self.delete(entries.pair_keys(pair, written.extent))

    def _shared_entries(self) -> Iterator[tuple[str, bytes]]:
        intake = self._intake
        settings = {fleet.monitor.name: settings_of(fleet.monitor)._asdict() for fleet in intake.fleets}
        yield entries.MONITORS, encode(settings)
        yield entries.CLOCKS, encode({"sites": list(intake.sites), "clocks": intake.clocks})

    def _if_new(self, candidates: Iterable[tuple[str, bytes]]) -> Iterator[tuple[str, bytes]]:
        for name, data in candidates:
            digest = blake2b(data, digest_size=16).digest()
            if self._digests.get(name) != digest:
                self._digests[name] = digest
                yield name, data


def site_snapshot(fleet: Fleet, site: int, watch: Watch) -> Iterator[tuple[str, bytes]]:
    """Every entry of one monitor at one site."""
    yield from _site_entries(fleet, site, watch)
    for pair in _listed(watch):
        yield from ((name, data) for name, data in _pair_changes(pair, _Written()) if data is not None)


def _listed(watch: Watch) -> list[Pair]:
    return [pair for pair in watch.pairs.values() if pair.since_us != NEVER]


def _site_entries(fleet: Fleet, site: int, watch: Watch) -> Iterator[tuple[str, bytes]]:
    yield key("site", fleet.monitor.name, watch.site), encode(entries.site_entry(fleet, site, watch))
    yield key("events", fleet.monitor.name, watch.site), encode(watch.event_steps)


def _verdict_version(pair: Pair) -> tuple[int, int]:
    """The verdict and the trail change only with an episode or a transition."""
    return pair.window.count, pair.since_us


def _pair_changes(pair: Pair, written: _Written) -> Iterator[tuple[str, bytes | None]]:
    yield key("pair", *pair.key), encode(entries.pair_entry(pair))
    if written.verdict != _verdict_version(pair):
        yield key("verdict", *pair.key), encode(entries.verdict_entry(pair))
    for name, page in entries.page_changes(pair, written.extent):
        yield name, None if page is None else encode(page)
