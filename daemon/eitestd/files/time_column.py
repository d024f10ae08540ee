"""Which column of a table holds the time."""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from eitestd.files.data_file import quoted
from eitestd.files.dates import is_clock, is_date
from eitestd.files.table import DataTable

_NAMES = (
    *("time", "timestamp", "datetime", "date time", "last changed", "last updated", "time stamp"),
    *("unix ts", "unix time", "unixtime", "epoch", "ts", "date", "zeitstempel", "zeit", "datum", "t"),
)
"""In order of preference."""
_QUALIFIERS = {"utc", "gmt", "local", "s", "ms", "us", "ns"}
_RECENT_EPOCH = re.compile(r"1[0-9]{9}([0-9]{3}){0,3}([.,][0-9]+)?")
_SAMPLE_CELLS = 20


def words_of(column: str) -> list[str]:
    return re.findall(r"[^\W_]+", column.lower())


def time_name_rank(column: str) -> int | None:
    """How sure the name is to mean a time, 0 being surest; None if it does not."""
    name = " ".join(word for word in words_of(column) if word not in _QUALIFIERS)
    return _NAMES.index(name) if name in _NAMES else None


def is_instant(cell: str) -> bool:
    """Whether the cell looks like a time even with no header to say so."""
    return is_date(cell) or bool(_RECENT_EPOCH.fullmatch(cell.strip()))


def find_time_column(table: DataTable) -> tuple[DataTable, str]:
    """The table with date and clock time joined in one column, and that column."""
    clocks = [column for column, cells in table.cells.items() if _mostly(is_clock, cells)]
    column = _choose(table, clocks)
    if clocks and _mostly(
        lambda cell: ":" not in cell and not _RECENT_EPOCH.match(cell), table.cells[column]
    ):
        clock = min(clocks, key=lambda name: time_name_rank(name) is None)
        joined = table.cells[column] + " " + table.cells[clock]
        table, column = table.without(column, clock), f"{column} {clock}"
        table = replace(table, cells={column: joined, **table.cells})
    return table, column


def other_date_columns(table: DataTable) -> list[str]:
    return [column for column, cells in table.cells.items() if _mostly(is_date, cells)]


def _choose(table: DataTable, clocks: list[str]) -> str:
    wanted = table.file.options.time_column
    if wanted and (column := table.column_named(wanted.lower())) and column not in clocks:
        return column
    ranks = {column: rank for column in table.cells if (rank := time_name_rank(column)) is not None}
    named = sorted((column for column in ranks if column not in clocks), key=ranks.__getitem__)
    instants = [column for column, cells in table.cells.items() if _mostly(is_instant, cells)]
    dated = other_date_columns(table)
    # A column named T or "time" may be a temperature or a duration, where another one holds real dates.
    for candidates in ([column for column in named if column in instants], dated, named, instants):
        if candidates:
            if len(candidates) > 1 or not (candidates[0] in named or candidates[0] in dated):
                remark = f"the time is read from column {quoted(candidates[0])}; --time-column names another"
                table.file.note(remark, table.header_line)
            return candidates[0]
    if clocks:
        raise table.error(f"column {quoted(clocks[0])} has times of day, but no column has dates; add one")
    columns = quoted(", ".join(table.cells))
    raise table.error(f"no column of {columns} holds times; name the one that does with --time-column")


def _mostly(test: Callable[[str], bool], cells: pl.Series) -> bool:
    sample = cells.drop_nulls().head(_SAMPLE_CELLS).to_list()
    return 2 * sum(map(test, sample)) > len(sample)
