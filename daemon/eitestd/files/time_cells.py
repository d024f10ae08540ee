"""A table's time column to instants. Local clock times follow the same rule as in messages."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.files.data_file import quoted
from eitestd.files.dates import DATE_AND_CLOCK, days_meant_by, read_clock, usual_orders
from eitestd.files.options import Dates
from eitestd.files.table import DataTable, distinct, places_among
from eitestd.files.time_column import words_of
from eitestd.formats.timestamps import SECONDS_BELOW, LocalTime, epoch_us, parse_time
from eitestd.model.times import DAY, EARLIEST_US, EPOCH, LATEST_US, MILLISECOND

Instants = NDArray[np.int64]

_NO_TIME = np.iinfo(np.int64).min
_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_SPREADSHEET_DAY_OF_EPOCH = 25_569
_COMPACT = (
    r"^((?:19|20)[0-9]{2})(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])"
    r"(?:([01][0-9]|2[0-3])([0-5][0-9])?([0-5][0-9])?)?$"
)
_SHORTENED = r"^[0-9][.,][0-9]{1,5}E\+?[0-9]+$"
_MICROSECONDS_IN = {"ms": 1e3, "us": 1.0, "ns": 1e-3}
_SUMMARY = re.compile(r"#|```|(grand )?totals?\b|(sum|summe|gesamt|average|avg|mean|min|max|count)\b", re.I)


def read_times(table: DataTable, column: str, keys: Sequence[str]) -> tuple[DataTable, Instants]:
    """The rows that have a time, and their times. `keys` are the columns that tell whose a row is."""
    cells = table.cells[column]
    # A long table repeats each time for every stream.
    firsts = replace(table, cells={column: cells}).where(cells.is_first_distinct().to_numpy())
    times_us, is_local = _read_cells(firsts, column)
    if len(firsts) < len(table):
        places = places_among(firsts.cells[column], cells)
        times_us, is_local = times_us[places], is_local[places]
    has_time = (times_us >= EARLIEST_US) & (times_us < LATEST_US)
    if not has_time.all():
        _account_for(table, column, np.flatnonzero(~has_time), int(has_time.argmax()))
        table, times_us, is_local = table.where(has_time), times_us[has_time], is_local[has_time]
    if is_local.any() and not {"utc", "gmt"} & set(words_of(column)):
        if zone := table.file.options.timezone:
            times_us[is_local] = to_utc(table.where(is_local), times_us[is_local], keys, zone)
        else:
            table.file.note("times without an offset are read as UTC; --timezone names another zone")
    return table.without(column), times_us


def _read_cells(table: DataTable, column: str) -> tuple[Instants, NDArray[np.bool_]]:
    """Each cell's time, and whether that is on a local clock."""
    cells = table.cells[column]
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).fill_nan(None)
    is_number = numbers.is_not_null().to_numpy()
    times_us, is_local = np.full(len(cells), _NO_TIME), np.zeros(len(cells), dtype=np.bool_)
    if is_number.any():
        read = _read_numbers(table.where(is_number), column, numbers.to_numpy()[is_number])
        times_us[is_number], is_local[is_number] = read
    is_text = ~is_number & cells.is_not_null().to_numpy()
    if is_text.any():
        times_us[is_text], is_local[is_text] = _read_texts(table.where(is_text), column)
    return times_us, is_local


def _read_numbers(table: DataTable, column: str, numbers: NDArray[np.float64]) -> tuple[Instants, bool]:
    cells, dates, line = table.cells[column], table.file.options.dates, table.line(0)
    numbers = np.where(np.abs(numbers) < 2.0**63, numbers, np.nan)
    if dates is Dates.SPREADSHEET:
        # A serial number is a rounded fraction of a day: to the millisecond, 09:30 stays in its minute.
        return _whole(
            np.rint((numbers - _SPREADSHEET_DAY_OF_EPOCH) * (DAY / MILLISECOND)) * MILLISECOND
        ), True
    if dates is not Dates.EPOCH:
        if cells.str.contains(_COMPACT).all():
            table.file.note(f"{quoted(cells[0])} is read as a date; --dates epoch says otherwise", line)
            compact = cells.str.pad_end(14, "0").str.to_datetime("%Y%m%d%H%M%S", time_unit="us", strict=False)
            return compact.cast(pl.Int64).fill_null(_NO_TIME).to_numpy(), True
        if _SPREADSHEET_DAYS[0] < numbers.min() and numbers.max() < _SPREADSHEET_DAYS[1]:
            cause = f"{quoted(cells[0])} may be a spreadsheet's day number or seconds"
            raise table.file.error(f"{cause}; say which with --dates spreadsheet or --dates epoch", line)
        if cells.str.contains(_SHORTENED).all():
            cause = f"{quoted(cells[0])} has lost its last digits, as in a spreadsheet; export the file again"
            raise table.file.error(cause, line)
    unit = next((word for word in words_of(column) if word in _MICROSECONDS_IN), None)
    if unit and not (np.abs(numbers) >= SECONDS_BELOW / 1_000).any():
        return _whole(np.rint(numbers * _MICROSECONDS_IN[unit])), False
    integers = cells.cast(pl.Int64, strict=False).to_list()  # a float cannot hold nanoseconds
    exact = (
        number if whole is None else whole for whole, number in zip(integers, numbers.tolist(), strict=True)
    )
    return np.fromiter((epoch_us(n) if n == n else _NO_TIME for n in exact), np.int64, len(numbers)), False


def _whole(times_us: NDArray[np.float64]) -> Instants:
    return np.where(np.abs(times_us) < LATEST_US, times_us, _NO_TIME).astype(np.int64)


def _read_texts(table: DataTable, column: str) -> tuple[Instants, NDArray[np.bool_]]:
    cells = table.cells[column]
    parts = cells.str.extract_groups(DATE_AND_CLOCK).struct.unnest()
    dates, date_ids = distinct(parts["date"].fill_null(""))
    days_us = _read_dates(table, [date or "" for date in dates], date_ids)[date_ids]

    clocks, clock_ids = distinct(parts["clock"].fill_null("0:00") + " " + parts["suffix"].fill_null(""))
    read = [read_clock(*(clock or "").split(" ", 1)) for clock in clocks]
    clocks_us = np.array([_NO_TIME if each is None else each[0] - (each[1] or 0) for each in read])[clock_ids]
    is_local = np.array([each is not None and each[1] is None for each in read])[clock_ids]

    times_us = days_us + clocks_us
    if parts["fraction"].is_not_null().any():
        tenths_us = parts["fraction"].fill_null("").str.pad_end(7, "0").str.head(7).cast(pl.Int64).to_numpy()
        times_us += (tenths_us + 5) // 10
    # What is left may be a rarer form of ISO 8601, such as 20260314T093000Z.
    others = np.flatnonzero((days_us == _NO_TIME) | (clocks_us == _NO_TIME))
    times_us[others] = [_as_in_a_message(cell) for cell in cells[others]]
    is_local[others] = ~cells[others].str.contains(r"[Tt ].*[Zz+-]").to_numpy()
    return times_us, is_local


def _as_in_a_message(cell: str) -> int:
    try:
        return parse_time(cell)
    except ValueError:
        return _NO_TIME


def _read_dates(table: DataTable, dates: list[str], date_ids: NDArray[np.int32]) -> Instants:
    """The start of each date. Day and month are read in the one order that fits the whole file."""
    meanings = [days_meant_by(date) for date in dates]
    order = table.file.options.dates
    if order not in (Dates.DAY_FIRST, Dates.MONTH_FIRST, Dates.YEAR_FIRST):
        order = _order_that_fits(table, dates, meanings, date_ids)
    days = (each.get(None, each.get(order)) for each in meanings)
    return np.array([_NO_TIME if day is None else day * DAY for day in days], dtype=np.int64)


def _order_that_fits(
    table: DataTable, dates: list[str], meanings: list[dict[Dates | None, int]], date_ids: NDArray[np.int32]
) -> Dates | None:
    possible = {
        i: {order for order in usual_orders(dates[i]) if order in each}
        for i, each in enumerate(meanings)
        if each and None not in each
    }
    votes = Counter(order for orders in possible.values() for order in sorted(orders))
    if not votes:
        return None
    fitting = [order for order, count in votes.items() if count == sum(map(bool, possible.values()))]
    if fitting:
        culprit = next((i for i in possible if len({meanings[i].get(order) for order in fitting}) > 1), None)
        if culprit is None:
            return fitting[0]
        cause = f"{quoted(dates[culprit])} may be {' or '.join(fitting)}; say which with "
        cause += " or ".join(f"--dates {order}" for order in fitting)
    else:
        [(usual, _)] = votes.most_common(1)
        culprit = next(i for i, orders in possible.items() if orders and usual not in orders)
        cause = (
            f"{quoted(dates[culprit])} is not {usual} as other dates are; write them alike, or give --dates"
        )
    raise table.file.error(cause, table.line((date_ids == culprit).argmax()))


def _account_for(table: DataTable, column: str, rows: NDArray[np.intp], first_timed: int) -> None:
    """Count the rows without a time, but for those that are no readings: units, comments and totals."""
    untimed = pl.DataFrame({str(i): cells[rows] for i, cells in enumerate(table.cells.values())})
    openings = untimed.select(pl.coalesce(pl.all())).to_series().fill_null("")
    has_number = untimed.select(pl.any_horizontal(pl.all().str.contains(r"^[+-]?[0-9]"))).to_series()
    bad = []
    for row, opening, is_numeric in zip(rows.tolist(), openings, has_number, strict=True):
        if _SUMMARY.match(opening) or (row < first_timed and not is_numeric and row < 2):
            table.file.note("lines of units, comments or totals are left out", table.line(row))
        else:
            bad.append(row)
    if bad:
        cell = table.cells[column][bad[0]]
        cause = f"{quoted(cell)} is not a time" if cell else "the row has no time"
        mend = "write ISO 8601, such as 2026-03-14T09:30:00Z, or an epoch number"
        table.file.drop("bad_time", f"{cause}; {mend}", table.line(bad[0]), len(bad))


def to_utc(
    table: DataTable, clocks_us: NDArray[np.int64], keys: Sequence[str], zone: str
) -> NDArray[np.int64]:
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
