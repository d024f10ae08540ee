"""CSV and its kin to tables: where each starts, what separates its cells, and its rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.files.data_file import DataFile
from eitestd.files.dates import is_clock, is_date
from eitestd.files.table import DataTable, make_table
from eitestd.files.time_column import is_instant, time_name_rank

_SEPARATORS = ",;\t|"
_SAMPLE_LINES = 200
_ROWS_TO_FIRST_READING = 3
"""Rows of units or of explanations may stand between the header and the first reading."""
_NUMBER = re.compile(r"\s*-?[0-9][0-9.,eE+]*\s*")

_BY_NAME_AND_CELLS, _BY_CELLS, _BY_NAME, _BY_PLACE = range(4)
_ROWS_PER_FRAME = 100_000
_LONGEST_CELL = 2**24

Cells = tuple[pl.DataFrame, NDArray[np.int64]]
"""Rows and their lines."""


class Header(NamedTuple):
    line: int
    separator: str
    names: list[str]
    has_row_ids: bool = False
    """Each row starts with a cell that the header does not name, as R writes it."""


def find_header(file: DataFile, content: bytes) -> Header | None:
    """The line that names a time column and has times below it. Titles and notes above it are passed over."""
    lines = content[: 2**20].decode(errors="ignore").split("\n")[:_SAMPLE_LINES]
    declared = re.match(r'"?sep=(.)"?\s*$', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    found = []
    for separator in declared[1] if declared and declared[1].isascii() else _SEPARATORS:
        rows = [(number, split_line(line, separator)) for number, line in enumerate(lines, 1)]
        rows = [(number, cells) for number, cells in rows if any(cells)]
        if candidates := list(_candidates(rows, separator, file.options.time_column)):
            found.append(min(candidates, key=lambda candidate: candidate[0]))
    if not found:
        return None
    evidence, header = min(found, key=lambda candidate: (candidate[0], -len(candidate[1].names)))
    if evidence == _BY_PLACE and any(map(is_instant, header.names)):
        if len(header.names) > 1:
            raise file.error("has no header; add a first line that names the columns", header.line)
        return Header(header.line - 1, header.separator, ["time"])
    return header


def split_line(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except (csv.Error, ValueError):
        return []


def _candidates(
    rows: list[tuple[int, list[str]]], separator: str, time_column: str | None
) -> Iterator[tuple[int, Header]]:
    for i, (line, names) in enumerate(rows):
        if i == 0:
            yield _BY_PLACE, Header(line, separator, names)
        if any(map(is_date, names)):
            continue
        names = [names[0].removeprefix("# "), *names[1:]]
        header = Header(line, separator, names)
        below = [cells for _, cells in rows[i + 1 : i + 1 + _ROWS_TO_FIRST_READING]]
        for column, name in enumerate(names):
            if time_name_rank(name) is None and name.lower() != (time_column or "\n").lower():
                continue
            yield _BY_NAME, header
            for cells in below:
                own, following = [*cells[column : column + 2], "", ""][:2]
                if len(cells) == len(names) + 1 and cells[-1] and is_instant(following):
                    yield _BY_NAME_AND_CELLS, header._replace(has_row_ids=not is_instant(own))
                elif is_date(own) or is_clock(own) or _NUMBER.fullmatch(own):
                    yield _BY_NAME_AND_CELLS, header
        timed = [cells for cells in below if any(map(is_instant, cells))]
        is_whole = bool(timed) and len(names) >= max(j for j, cell in enumerate(timed[0], 1) if cell)
        if is_whole and timed == below and not any(map(is_instant, names)):
            yield _BY_CELLS, header


def split_sections(file: DataFile, content: bytes) -> list[tuple[Header, bytes]]:
    """Each header and the lines below it: files that were joined, and InfluxDB's exports, have several."""
    first = find_header(file, content)
    return list(_sections(first, content)) if first else []


def _sections(header: Header, content: bytes) -> Iterator[tuple[Header, bytes]]:
    start = 0
    for _ in range(header.line):
        start = content.find(b"\n", start) + 1 or len(content)
    first_name = next(name for name in header.names if name)
    opening = f'\n{re.escape(header.separator)}?"?{re.escape(first_name)}\\b[^\n]*'
    for again in re.compile(opening.encode()).finditer(content, max(start - 1, 0)):
        names = split_line(again[0][1:].decode(), header.separator)
        if any(time_name_rank(name) is not None for name in names) and not any(map(is_instant, names)):
            body = content[start : again.start() + 1]
            yield header, _without_closing_comments(body, header.separator)
            header = header._replace(line=header.line + body.count(b"\n") + 1, names=names)
            start = again.end() + 1
    yield header, content[start:]


def _without_closing_comments(body: bytes, separator: str) -> bytes:
    """Comments just above a header are about the table that follows."""
    end = len(body)
    while end:
        start = body.rfind(b"\n", 0, end - 1) + 1
        line = body[start:end].decode().strip()
        if line and (not line.startswith(("#", "sep=")) or any(map(is_instant, split_line(line, separator)))):
            break
        end = start
    return body[:end]


def read_section(file: DataFile, header: Header, body: bytes) -> DataTable:
    names = ["", *header.names] if header.has_row_ids else header.names
    # One column more than the header has shows the rows that are too long.
    frame, lines = _read_regular(header, body, len(names) + 1) or _read_any(
        file, header, body, len(names) + 1
    )
    *columns, surplus = frame.get_columns()
    table = make_table(file, names, columns, lines, header.line or None)
    long_lines = lines[(surplus.str.strip_chars() != "").fill_null(False).to_numpy()]
    if len(long_lines):
        cause = (
            f"has more cells than the header's {len(names)}; put quotes around cells that hold a separator"
        )
        file.drop("too_many_cells", cause, int(long_lines[0]), len(long_lines))
        table = table.where(~np.isin(table.lines, long_lines))
    return table.without("Unnamed: 0") if header.has_row_ids else table


def _read_regular(header: Header, body: bytes, width: int) -> Cells | None:
    """The quick way, for rows of one line each and quotes as the standard has them."""
    if f'{header.separator} "'.encode() in body:
        return None
    titles = header.separator.join(map(str, range(width))).encode()
    try:
        frame = pl.read_csv(b"\n".join((titles, body)), separator=header.separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    if len(frame) != body.count(b"\n") + (not body.endswith(b"\n")):
        return None
    return frame, header.line + 1 + np.arange(len(frame))


def _read_any(file: DataFile, header: Header, body: bytes, width: int) -> Cells:
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    csv_rows = _csv_rows(file, header, body)
    frames, lines = [pl.DataFrame(schema=schema)], []
    while some := list(islice(csv_rows, _ROWS_PER_FRAME)):
        rows = [[*(cells + [""] * width)[: width - 1], "".join(cells[width - 1 :])] for _, cells in some]
        frames.append(pl.DataFrame(rows, schema=schema, orient="row"))
        lines += [line for line, _ in some]
    return pl.concat(frames), np.array(lines, dtype=np.int64)


def _csv_rows(file: DataFile, header: Header, body: bytes) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(_LONGEST_CELL)
    text = re.sub(f'(?<!")" +(?={re.escape(header.separator)}|$)', '"', body.decode(), flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=header.separator, skipinitialspace=True, strict=True)
    line = header.line + 1
    try:
        for cells in reader:
            yield line, cells
            line = header.line + 1 + reader.line_num
    except csv.Error:
        raise file.error("a quote opened here is not closed where its cell ends; close it", line) from None
