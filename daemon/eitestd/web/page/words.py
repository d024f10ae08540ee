"""Figures and times as the pages write them."""

from datetime import datetime, timedelta

from markupsafe import Markup

from eitestd.model.times import EPOCH, format_time

SMALLEST_P_VALUE = 1e-300


def probability(value: float | None) -> str:
    if value is None:
        return "-"
    if value < SMALLEST_P_VALUE:
        return f"< {SMALLEST_P_VALUE}"
    return f"{value:.2g}"


def instant(time_us: int) -> Markup:
    time = _datetime(time_us)
    clock = f"{time:%H:%M:%S}".removesuffix(":00")
    return Markup('<time datetime="{}">{} {}</time>').format(
        format_time(time_us), _date(time).replace(" ", "\N{NO-BREAK SPACE}"), clock
    )


def span(first_us: int, last_us: int) -> str:
    first, last = _datetime(first_us), _datetime(last_us)
    if first.date() == last.date():
        return f"{_date(first)}, {first:%H:%M} to {last:%H:%M}"
    return f"{_date(first).removesuffix(f' {last.year}')} to {_date(last)}"


def _datetime(time_us: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(time_us))


def _date(time: datetime) -> str:
    return f"{time.day} {time:%b %Y}"
