"""A file of native messages, one a line. They go through the decoder that reads them from Kafka."""

import io
from collections.abc import Sequence
from itertools import islice

import msgspec

from eitestd.batch import Batch
from eitestd.inputs.files.data_file import DataFile
from eitestd.inputs.files.recording import by_time
from eitestd.inputs.formats import native

_LINES_PER_PART = 100_000


class _Line(msgspec.Struct, gc=False):
    offset: int
    value: bytes | None
    topic: str = ""
    partition: int = 0
    timestamp: int = -1
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes]] = ()


def read_json_lines(file: DataFile, content: bytes) -> list[Batch]:
    lines = (_Line(number, text) for number, text in enumerate(io.BytesIO(content), 1) if not text.isspace())
    parts = []
    while some := list(islice(lines, _LINES_PER_PART)):
        decoded = native.decode(some)
        for line, reason, detail in decoded.rejects:
            file.drop(reason, detail, line.offset)
        parts.append(by_time(decoded.batch))
    file.settle_drops(sum(map(len, parts)))
    return parts
