"""InfluxDB line protocol, as Telegraf's `influx` serializer writes it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from line_protocol_parser import LineFormatError, parse_line  # type: ignore[import-untyped]

from eitestd.config.inputs import Input
from eitestd.formats.base import Read, Record, RowSink, Unreadable, body_of
from eitestd.formats.tagged import Metrics
from eitestd.formats.timestamps import from_nanoseconds
from eitestd.formats.trees import THIS_CENTURY_S, tree_reader

_LONG_SERIES = re.compile(r"(?:[^ ]|(?<=\\) ){65536}+")
# Telegraf leaves the line breaks in a string field as they are. A quote is special only as a field's value.
_LINE = re.compile(r'#[^\n]*+|(?:[^ \\\n]|\\.?)*+(?:="(?:[^"\\]|\\[\s\S])*+"|\\.|[^\n])*+')


def reader(input_: Input) -> Read:
    metrics = Metrics(input_, "tags")

    def read_point(record: Record, point: dict[str, Any], rows: RowSink) -> None:
        if "series" in point:
            point = _parse(point["series"] + " f=1") | point
        if not point["measurement"]:
            raise Unreadable("malformed", "not line protocol: the measurement has no name")
        time = _time(point["time"]) if isinstance(point["time"], int) else point["time"]
        metrics.read(record, rows, point["measurement"], point["tags"], point["fields"], time)

    def read(record: Record, rows: RowSink) -> None:
        try:
            text = body_of(record).decode("utf-8-sig").strip()
        except UnicodeDecodeError:
            raise Unreadable("malformed", "not line protocol: the message is not UTF-8") from None
        rows.read_parts(_lines(text), lambda line: read_point(record, _parse(line), rows))

    return replace(
        tree_reader(_lone_point, read_point, metrics.is_fixed, input_.paths, _lone_point), read=read
    )


def _lone_point(body: bytes) -> object:
    """Tags are slow to parse, and seldom new. Where their end is plain to see, they are left as `series`."""
    line = body.decode().strip()
    if "\n" in line or line[0] in "#\ufeff" or len(line) > 65_535:
        raise ValueError("the message is more than a line")
    series, _, rest = line.partition(" ")
    if "\\" in series or '"' in series:
        return parse_line(line)
    point = parse_line("m " + rest)
    return {"series": series, "fields": point["fields"], "time": point["time"]}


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


def _lines(text: str) -> Iterator[str]:
    lines = (match[0].strip() for match in _LINE.finditer(text)) if "\n" in text else [text]
    return (line for line in lines if line and not line.startswith("#"))
