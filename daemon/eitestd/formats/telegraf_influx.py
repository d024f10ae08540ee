"""InfluxDB line protocol, as Telegraf's `influx` serializer writes it."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from line_protocol_parser import LineFormatError, parse_line  # type: ignore[import-untyped]

from eitestd.config.inputs import Input
from eitestd.formats.base import Read, Record, RowSink, Unreadable, body_of
from eitestd.formats.plans import THIS_CENTURY_S, PlannedReader
from eitestd.formats.tagged import Metrics
from eitestd.formats.timestamps import from_nanoseconds

_LONG_SERIES = re.compile(r"(?:[^ ]|(?<=\\) ){65536}+")
# Telegraf leaves the line breaks in a string field as they are. A quote is special only as a field's value.
_LINE = re.compile(r'#[^\n]*+|(?:[^ \\\n]|\\.?)*+(?:="(?:[^"\\]|\\[\s\S])*+"|\\.|[^\n])*+')


def reader(input_: Input) -> Read:
    metrics = Metrics(input_, "tags")

    def read_point(record: Record, point: dict[str, Any], rows: RowSink) -> None:
        if not point["measurement"]:
            raise Unreadable("malformed", "not line protocol: the measurement has no name")
        time = _time(point["time"]) if isinstance(point["time"], int) else point["time"]
        metrics.read(record, rows, point["measurement"], point["tags"], point["fields"], time)

    def read_lines(record: Record, rows: RowSink) -> None:
        rows.read_parts(_lines(body_of(record)), lambda line: read_point(record, _parse(line), rows))

    return PlannedReader(_lone_point, read_point, metrics.is_fixed, input_.paths, read_lines=read_lines)


def _lone_point(body: bytes) -> object:
    lines = list(islice(_lines(body), 2))
    return _parse(lines[0]) if len(lines) == 1 else None


def _parse(line: str) -> Any:
    # The parser refuses these too, but only after a time that grows with the square of the tags.
    if _LONG_SERIES.match(line):
        raise Unreadable("too_large", "a line's measurement and tags are over 65,535 characters")
    try:
        return parse_line(line)
    except (LineFormatError, ValueError) as error:
        raise Unreadable("malformed", f"not line protocol: {error}") from None


def _time(number: int) -> object:
    """Nanoseconds, as Telegraf writes, unless the number is a time of this century in a coarser unit."""
    is_coarser = any(number // 10**digits in THIS_CENTURY_S for digits in (0, 3, 6))
    return number if is_coarser else from_nanoseconds(number)


def _lines(body: bytes) -> Iterator[str]:
    try:
        text = body.decode("utf-8-sig").strip()
    except UnicodeDecodeError:
        raise Unreadable("malformed", "not line protocol: the message is not UTF-8") from None
    lines = (match[0].strip() for match in _LINE.finditer(text)) if "\n" in text else [text]
    return (line for line in lines if line and not line.startswith("#"))
