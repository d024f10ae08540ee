"""Where a text table starts, and what separates its cells."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from eitestd.files.data_file import DataFile
from eitestd.files.dates import is_clock, is_date
from eitestd.files.time_column import is_instant, time_name_rank

_SEPARATORS = ",;\t|"
_SAMPLE_LINES = 200
_ROWS_TO_FIRST_READING = 3
"""Rows of units or of explanations may stand between the header and the first reading."""
_NUMBER = re.compile(r"\s*-?[0-9][0-9.,eE+]*\s*")

_BY_NAME_AND_CELLS, _BY_CELLS, _BY_NAME, _BY_PLACE = range(4)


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
