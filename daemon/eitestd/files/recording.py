"""The readings and events of some files, held compactly and handed out in time order."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from eitestd.model.batch import Batch, SeriesKey, joined

_SAMPLES_PER_BATCH = 64


@dataclass(frozen=True)
class Recording:
    parts: Sequence[Batch]
    """Each is sorted by time, not empty, and change-only as a whole or not at all.
    The columns of a wide table share their times."""
    dropped: Counter[str] = field(default_factory=Counter)
    """Rows that could not be read, by reason."""
    notes: Sequence[str] = ()
    """What the user should know about how the files were read."""

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    @property
    def first_time_us(self) -> int:
        return min(int(part.times_us[0]) for part in self.parts)

    @property
    def last_time_us(self) -> int:
        return max(int(part.times_us[-1]) for part in self.parts)

    @property
    def event_count(self) -> int:
        return sum(int(np.array([s[2] for s in part.sources])[part.source_ids].sum()) for part in self.parts)

    def names(self, *, events: bool) -> list[str]:
        """The names of the events, or of the streams, over all sites."""
        sources = (source for part in self.parts for source in part.sources)
        return list(dict.fromkeys(name for _, name, is_event in sources if name and is_event == events))

    def spelt_as(self, wanted: Iterable[str]) -> "Recording":
        """Rename what differs from a wanted name only in letter case, where that leaves no doubt."""
        found = set(self.names(events=False) + self.names(events=True))
        spellings = {_folded(name): name for name in wanted if name not in found}
        variants = Counter(_folded(name) for name in found)
        renames = {
            name: spellings[_folded(name)]
            for name in sorted(found)
            if _folded(name) in spellings and variants[_folded(name)] == 1
        }
        parts = [renamed(part, renames) for part in self.parts]
        notes = [f'"{name}" in the files is taken as "{new}"' for name, new in renames.items()]
        return replace(self, parts=parts, notes=[*self.notes, *notes])

    def batches(self, rows: int) -> Iterator[Batch]:
        """Everything in time order, in batches of about `rows`. A stream's ties keep their order."""
        stride = max(1, rows // (_SAMPLES_PER_BATCH * len(self.parts)))
        sample_us = np.sort(np.concatenate([part.times_us[::stride] for part in self.parts]))
        cuts_us = np.append(np.unique(sample_us[:: rows // stride]), self.last_time_us + 1)
        bounds = [np.searchsorted(part.times_us, cuts_us) for part in self.parts]
        for i in range(len(cuts_us) - 1):
            pieces = [part.take(slice(*at[i : i + 2])) for part, at in zip(self.parts, bounds, strict=True)]
            yield by_time(_concatenate([piece for piece in pieces if len(piece)]))


def time_order(times_us: NDArray[np.int64]) -> slice | NDArray[np.intp]:
    """The rows in stable time order: a slice, which copies nothing, where they are sorted already."""
    if np.all(times_us[:-1] <= times_us[1:]):
        return slice(None)
    return np.argsort(times_us, kind="stable")


def by_time(batch: Batch) -> Batch:
    return batch.take(time_order(batch.times_us))


def renamed(batch: Batch, names: Mapping[str, str]) -> Batch:
    return replace(batch, sources=[(site, names.get(name, name), kind) for site, name, kind in batch.sources])


def by_source(batch: Batch) -> Iterator[tuple[SeriesKey, Batch]]:
    """The rows of each stream and event, in their order."""
    if len(batch.sources) == 1:
        yield batch.sources[0], batch
        return
    ends = np.cumsum(np.bincount(batch.source_ids, minlength=len(batch.sources)))
    for source, rows in zip(
        batch.sources, np.split(np.argsort(batch.source_ids, kind="stable"), ends), strict=False
    ):
        if len(rows):
            yield source, batch.take(rows)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _concatenate(batches: Sequence[Batch]) -> Batch:
    sources: dict[SeriesKey, int] = {}
    renumbered = []
    for batch in batches:
        new_ids = np.zeros(len(batch.sources), dtype=np.int32)
        for old_id in np.flatnonzero(np.bincount(batch.source_ids)).tolist():
            new_ids[old_id] = sources.setdefault(batch.sources[old_id], len(sources))
        renumbered.append(replace(batch, source_ids=new_ids[batch.source_ids]))
    change_only = {source for batch in batches if batch.change_only for source in batch.sources}
    batch = joined(list(sources), renumbered)
    return replace(batch, change_only=[source in change_only for source in sources] if change_only else False)
