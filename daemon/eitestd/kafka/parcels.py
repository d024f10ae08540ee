"""The messages of the repartition topic.

A parcel holds one shard's rows from a stretch of one input partition, with their offsets. So the shard can
drop what is forwarded twice, and can tell the input partitions apart, as if it read them itself.
"""

import zlib
from collections.abc import Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from eitestd.model.batch import Batch, SeriesKey

LARGEST_PARCEL_BYTES = 500_000
"""Half of a broker's default limit. Only the rows of a single record can make a larger one."""


class Parcel(msgspec.Struct, frozen=True):
    topic: str
    partition: int
    next_offset: int
    """The input partition has been forwarded up to here."""
    rewound: bool
    """The input partition was replaced by a shorter one, so lower offsets are news."""
    rows: msgspec.Raw
    """Left packed, so that a parcel which has to wait is passed over quickly."""


class _Rows(msgspec.Struct):
    sources: list[SeriesKey]
    source_ids: bytes
    times_us: bytes
    values: bytes
    texts: list[str | None] | None
    change_only: list[bool]
    offsets: bytes


open_parcel = msgspec.msgpack.Decoder(Parcel).decode
_open_rows = msgspec.msgpack.Decoder(_Rows).decode


def shards_of(batch: Batch, shard_count: int) -> NDArray[np.int64]:
    """Each row's shard. Checkpoints depend on this hash, so it can never change."""
    by_source = [zlib.crc32(site.encode()) % shard_count for site, _, _ in batch.sources]
    return np.array(by_source, np.int64)[batch.source_ids]


def pack(
    topic: str,
    partition: int,
    batch: Batch,
    offsets: NDArray[np.int64],
    next_offset: int,
    rewound: bool = False,
) -> Iterator[bytes]:
    """One parcel, or several if the rows are many. `offsets` holds each row's, in order."""
    used, source_ids = np.unique(batch.source_ids, return_inverse=True)
    rows = _Rows(
        [batch.sources[i] for i in used.tolist()],
        source_ids.astype("<i4").tobytes(),
        batch.times_us.astype("<i8").tobytes(),
        batch.values.astype("<f8").tobytes(),
        None if batch.texts is None else batch.texts.tolist(),
        np.broadcast_to(batch.change_only, len(batch.sources))[used].tolist(),
        offsets.astype("<i8").tobytes(),
    )
    packed = msgspec.msgpack.encode(rows)
    if len(packed) <= LARGEST_PARCEL_BYTES or offsets[0] == offsets[-1]:
        yield msgspec.msgpack.encode(Parcel(topic, partition, next_offset, rewound, msgspec.Raw(packed)))
        return
    middle = max(int(offsets[len(offsets) // 2]), int(offsets[0]) + 1)
    before = offsets < middle
    yield from pack(topic, partition, batch.take(before), offsets[before], middle, rewound)
    yield from pack(topic, partition, batch.take(~before), offsets[~before], next_offset)


def unpack(parcel: Parcel, from_offset: int) -> Batch:
    """The parcel's rows from `from_offset` on."""
    rows = _open_rows(parcel.rows)
    batch = Batch(
        rows.sources,
        np.frombuffer(rows.source_ids, "<i4"),
        np.frombuffer(rows.times_us, "<i8"),
        np.frombuffer(rows.values, "<f8"),
        None if rows.texts is None else np.array(rows.texts, dtype=object),
        rows.change_only,
    )
    return batch.take(np.frombuffer(rows.offsets, "<i8") >= from_offset)
