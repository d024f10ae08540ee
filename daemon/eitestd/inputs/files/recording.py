"""The readings and events of some files, held compactly and handed out in time order."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from eitestd.batch import Batch

_SAMPLES_PER_BATCH = 64


@dataclass(frozen=True)
class Recording:
    parts: Sequence[Batch]
    """Each is sorted by time and not empty. The columns of a wide table share their times."""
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


def _concatenate(batches: Sequence[Batch]) -> Batch:
    sources: dict[tuple[str, str, bool], int] = {}
    source_ids = []
    for batch in batches:
        new_ids = np.zeros(len(batch.sources), dtype=np.int32)
        for old_id in np.flatnonzero(np.bincount(batch.source_ids)).tolist():
            new_ids[old_id] = sources.setdefault(batch.sources[old_id], len(sources))
        source_ids.append(new_ids[batch.source_ids])
    texts = None
    if any(batch.texts is not None for batch in batches):
        texts = np.concatenate([np.full(len(b), None) if b.texts is None else b.texts for b in batches])
    return Batch(
        list(sources),
        np.concatenate(source_ids),
        np.concatenate([batch.times_us for batch in batches]),
        np.concatenate([batch.values for batch in batches]),
        texts,
    )
