"""A table's time column to instants."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.inputs.files.data_file import quoted
from eitestd.inputs.files.table import Table, distinct
from eitestd.inputs.timestamps import parse_time
from eitestd.times import EARLIEST_US, LATEST_US

NO_TIME = np.iinfo(np.int64).min


def read_times(table: Table, column: str) -> NDArray[np.int64]:
    """Each row's time, or `NO_TIME` for a row that was counted as unreadable."""
    cells = table.cells[column]
    in_utc = cells.str.to_datetime("%Y-%m-%dT%H:%M:%SZ", time_unit="us", strict=False)
    times_us: NDArray[np.int64] = in_utc.cast(pl.Int64).fill_null(NO_TIME).to_numpy(writable=True)
    others = np.flatnonzero((times_us < EARLIEST_US) | (times_us >= LATEST_US))
    if len(others):
        texts, places = distinct(cells[others])
        times_us[others] = np.array([_time_us(text) for text in texts])[places]
    unreadable = np.flatnonzero(times_us == NO_TIME)
    if len(unreadable):
        cell = quoted(cells[int(unreadable[0])] or "")
        cause = f"{cell} is not a time; write ISO 8601, such as 2026-03-14T09:30:00Z, or an epoch number"
        table.file.drop("bad_time", cause, table.lines[unreadable[0]], len(unreadable))
    return times_us


def _time_us(text: str | None) -> int:
    try:
        return parse_time(text)
    except ValueError:
        return NO_TIME
