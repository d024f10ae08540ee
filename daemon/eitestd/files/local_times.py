"""Local clock times in a table to UTC, by the rule that messages follow."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from eitestd.files.table import Table
from eitestd.formats.timestamps import LocalTime
from eitestd.model.times import DAY, EPOCH


def to_utc(table: Table, clocks_us: NDArray[np.int64], keys: Sequence[str], zone: str) -> NDArray[np.int64]:
    """`keys` are the columns that tell whose a row is. Only days on which the clock changes go row by row."""
    days, day_ids = np.unique(clocks_us // DAY, return_inverse=True)
    # An hour to spare at each end, for zones that change their clocks at midnight.
    edges_us = (days * DAY)[:, None] + [-DAY // 24, DAY + DAY // 24]
    instants_us = [[LocalTime(zone).instant_us(_naive(edge)) for edge in row] for row in edges_us.tolist()]
    before_us, after_us = (edges_us - instants_us).T
    times_us: NDArray[np.int64] = clocks_us - before_us[day_ids]

    rows = np.flatnonzero((before_us != after_us)[day_ids])
    is_newest_first = np.sign(np.diff(clocks_us)).sum() < 0
    rows = rows[::-1] if is_newest_first else rows
    local = LocalTime(zone)
    columns = [table.cells[key][rows] for key in keys]
    for row, clock_us, *sender in zip(rows.tolist(), clocks_us[rows].tolist(), *columns, strict=True):
        times_us[row] = local.instant_us(_naive(clock_us), tuple(sender))
    return times_us


def _naive(clock_us: int) -> datetime:
    return EPOCH.replace(tzinfo=None) + timedelta(microseconds=clock_us)
