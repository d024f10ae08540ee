"""What every wire format takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from eitestd.batch import Batch, BatchBuilder
from eitestd.inputs.timestamps import parse_time
from eitestd.inputs.values import parse_value
from eitestd.times import LATEST_US, MILLISECOND


class Record(Protocol):
    """The part of aiokafka's ConsumerRecord that a format may read."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    """Epoch milliseconds; negative where the producer gave none."""
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]


class Reject(NamedTuple):
    record: Record
    reason: str
    """The `reason` label of eitest_rejected_total."""
    detail: str


@dataclass(frozen=True, slots=True)
class Decoded:
    batch: Batch
    origins: NDArray[np.intp]
    """For each row, the index of the record that it came from."""
    rejects: list[Reject]


Decoder = Callable[[Sequence[Record]], Decoded]
"""Reads records of one partition, in order. Whatever they hold, it does not raise."""


class Unreadable(Exception):
    """Why a message is rejected."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def decode_each(records: Sequence[Record], read: Callable[[Record, BatchBuilder], None]) -> Decoded:
    """Decode with `read`, which adds one message's rows or raises Unreadable. Rows it added are kept."""
    rows = BatchBuilder()
    row_counts = [0]
    rejects = []
    for record in records:
        try:
            read(record, rows)
        except Unreadable as error:
            rejects.append(Reject(record, error.reason, str(error)))
        row_counts.append(len(rows))
    return Decoded(rows.build(), np.repeat(np.arange(len(records)), np.diff(row_counts)), rejects)


def body_of(record: Record) -> bytes:
    if record.value is None:
        raise Unreadable("null", "the message has no value")
    if not record.value or record.value.isspace():
        raise Unreadable("empty", "the message is empty")
    return record.value


def time_of(value: object, record: Record) -> int:
    """A message's own time or, where it has none, its record's."""
    if value is None:
        if not 0 <= record.timestamp * MILLISECOND < LATEST_US:
            raise Unreadable("bad_time", "neither the message nor its record has a time")
        return record.timestamp * MILLISECOND
    try:
        return parse_time(value)
    except ValueError as error:
        raise Unreadable("bad_time", str(error)) from None


def value_of(value: object) -> tuple[float, str | None]:
    try:
        return parse_value(value)
    except ValueError as error:
        raise Unreadable("bad_value", str(error)) from None


def name_of(value: object, field: str) -> str:
    """The name of a site, stream or event. A whole number, as in `"site": 17`, is a name too."""
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str) or not value:
        raise Unreadable("malformed", f"{field} is not a name")
    return value
