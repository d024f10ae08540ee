"""JSON objects, one a line or in one array. Native messages go through the decoder that reads Kafka."""

import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import msgspec
import numpy as np
import polars as pl

from eitestd.files.data_file import DataFile
from eitestd.files.parts import read_table
from eitestd.files.recording import by_time
from eitestd.files.table import DataTable, make_table
from eitestd.formats import native
from eitestd.formats.base import Unreadable
from eitestd.formats.json_body import load_object
from eitestd.formats.timestamps import LocalTime
from eitestd.model.batch import Batch

_LINES_PER_PART = 100_000
_LINES_TO_SAMPLE = 100
_MOST_KEYS = 10_000
_COMMENTS = (b"#", b"//", b"```")
_OPENING = re.compile(rb"\s*(?:(?:#|//|```)[^\n]*\n\s*)*(\[\s*)?\{")


class _Line(msgspec.Struct, gc=False):
    offset: int
    value: bytes | None
    topic: str = ""
    partition: int = 0
    timestamp: int = -1
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes]] = ()


def is_json(content: bytes) -> bool:
    """Whether the file opens with an object, or soon has one where its first lines are damaged."""
    lines = content[:4_096].split(b"\n")[:10]
    return bool(_OPENING.match(content)) or any(re.match(rb'\{\s*"', line) for line in lines)


def read_json(file: DataFile, content: bytes) -> list[Batch]:
    if not any(map(_is_message, islice(_lines(file, content), _LINES_TO_SAMPLE))):
        return read_table(_as_table(file, _lines(file, content)))
    lines = _lines(file, content)
    local = LocalTime(file.options.timezone or "UTC")
    parts = []
    while some := list(islice(lines, _LINES_PER_PART)):
        decoded = native.decode(some, local)
        for line, reason, detail in decoded.rejects:
            file.drop(reason, detail, line.offset)
        file.rows_read += len(some) - len(decoded.rejects)
        parts.append(by_time(decoded.batch))
    return parts


def _lines(file: DataFile, content: bytes) -> Iterator[_Line]:
    opening = _OPENING.match(content)
    if opening and opening[1]:
        try:
            items = msgspec.json.decode(content[opening.start(1) :], type=list[msgspec.Raw])
        except (msgspec.DecodeError, RecursionError) as error:
            raise file.error(f"is not a JSON array ({error}); write one object a line") from None
        line, position = 1, 0
        for item in map(bytes, items):
            start = content.index(item, position)
            line += content.count(b"\n", position, start)
            yield _Line(line, item)
            line, position = line + item.count(b"\n"), start + len(item)
        return
    for line, text in enumerate(io.BytesIO(content), 1):
        if (text := text.strip()) and not text.startswith(_COMMENTS):
            yield _Line(line, text.removesuffix(b","))


def _is_message(line: _Line) -> bool:
    try:
        found = load_object(line.value or b"")
    except Unreadable:
        return False
    return "stream" in found or isinstance(found.get("event"), str)


def _as_table(file: DataFile, lines: Iterator[_Line]) -> DataTable:
    """Objects that are not messages are the rows of a table, as pandas writes them."""
    columns: dict[str, dict[int, str]] = {}
    numbers: list[int] = []
    for line in lines:
        try:
            row = load_object(line.value or b"")
        except Unreadable as error:
            file.drop(error.reason, str(error), line.offset)
            continue
        for key, cell in row.items():
            if cell is not None:
                text = cell if isinstance(cell, str) else msgspec.json.encode(cell).decode()
                columns.setdefault(key, {})[len(numbers)] = text
        numbers.append(line.offset)
        if len(columns) > _MOST_KEYS:
            raise file.error(f'has over {_MOST_KEYS:,} keys; name streams with "stream"', line.offset)
    empty = pl.repeat(None, len(numbers), dtype=pl.String, eager=True)
    cells = [empty.clone().scatter(list(column), list(column.values())) for column in columns.values()]
    return make_table(file, list(columns), cells, np.array(numbers, dtype=np.int64))
