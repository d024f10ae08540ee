"""Instants and durations. Both are integer microseconds; instants count from the Unix epoch."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

MILLISECOND = 1_000
SECOND = 1_000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST_US = -8_520_336_000 * SECOND  # 1700-01-01
LATEST_US = 32_503_680_000 * SECOND  # 3000-01-01

_UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": MILLISECOND}
_TERM = re.compile(r"(\d{1,15}(?:\.\d{1,9})?)\s*(ms|[wdhms])\s*")
_LONGEST_US = 100 * 366 * DAY


def parse_duration(text: str) -> int:
    """Read a duration such as `500ms`, `1.5h` or `1h30m`."""
    text = text.strip()
    if text == "0":
        return 0
    if re.fullmatch(r"\d+(\.\d+)?", text):
        whole_minutes = text.isdigit() and int(text) % 60 == 0
        other = f"{int(text) // 60}m" if whole_minutes else f"{text}m"
        raise ValueError(f'"{text}" has no unit; write {text}s or {other}')
    if not re.fullmatch(f"(?:{_TERM.pattern})+", text):
        raise ValueError(f'"{text}" is not a duration; write a number and ms, s, m, h, d or w, such as 90s')
    duration_us = round(sum(Fraction(number) * _UNITS[unit] for number, unit in _TERM.findall(text)))
    if duration_us > _LONGEST_US:
        raise ValueError(f'"{text}" is over 100 years; write a shorter duration')
    return duration_us


def format_duration(duration_us: int) -> str:
    """Write a duration in the largest unit that divides it, as `parse_duration` reads it."""
    if duration_us == 0:
        return "0s"
    for unit, size in _UNITS.items():
        if duration_us % size == 0:
            return f"{duration_us // size}{unit}"
    return f"{duration_us / MILLISECOND}ms"


def format_time(time_us: int) -> str:
    """Write an instant as ISO 8601 in UTC, with a fraction only where it has one."""
    return (EPOCH + timedelta(microseconds=time_us)).isoformat().replace("+00:00", "Z")
