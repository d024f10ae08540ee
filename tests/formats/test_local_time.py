from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from eitestd.formats.timestamps import LocalTime

CHANGES = [
    ("Europe/Berlin", datetime(2026, 3, 29, 1, tzinfo=UTC)),
    ("Europe/Berlin", datetime(2026, 10, 25, 1, tzinfo=UTC)),
    ("America/New_York", datetime(2026, 11, 1, 6, tzinfo=UTC)),
    ("Australia/Lord_Howe", datetime(2026, 4, 4, 15, tzinfo=UTC)),  # by half an hour
]


def micros(instant):
    return int(instant.timestamp()) * 10**6


def wall_clock(instant, zone):
    return instant.astimezone(ZoneInfo(zone)).replace(tzinfo=None, fold=0)


@pytest.mark.parametrize(("zone", "change"), CHANGES)
@pytest.mark.parametrize("every_min", [1, 7, 15])
@pytest.mark.parametrize("delay_s", [None, 0, 600, -120, 10**7])
def test_a_run_of_readings_across_a_change_keeps_its_instants(zone, change, every_min, delay_s):
    local, instants = LocalTime(zone), [change + timedelta(minutes=m) for m in range(-180, 180, every_min)]
    for instant in instants:
        received_us = None if delay_s is None else micros(instant) + delay_s * 10**6
        for sender in ("plug1", "plug2"):
            assert local.instant_us(wall_clock(instant, zone), sender, received_us) == micros(instant)


def berlin_autumn(*clock_times, year=2026, day=25, local=None):
    """Minutes from the change, for each wall-clock time."""
    local, change_us = local or LocalTime("Europe/Berlin"), micros(datetime(year, 10, day, 1, tzinfo=UTC))
    times = (datetime.fromisoformat(f"{year}-10-{day} {text}") for text in clock_times)
    return [(local.instant_us(time) - change_us) // (60 * 10**6) for time in times]


def test_hourly_readings_repeat_an_hour():
    assert berlin_autumn("01:00", "02:00", "02:00", "03:00") == [-120, -60, 0, 60]


def test_a_duplicate_or_a_straggler_is_no_change_of_the_clock():
    assert berlin_autumn("02:10", "02:10", "02:08", "02:50", "02:05", "02:55") == [-50, -50, -52, -10, 5, 55]


def test_the_next_autumn_starts_afresh():
    local = LocalTime("Europe/Berlin")
    assert berlin_autumn("02:50", "02:05", local=local) == [-10, 5]
    assert berlin_autumn("02:05", year=2027, day=31, local=local) == [-55]


def test_a_time_that_spring_skips_keeps_the_old_offset():
    instant_us = LocalTime("Europe/Berlin").instant_us(datetime(2026, 3, 29, 2, 30))
    assert instant_us == micros(datetime(2026, 3, 29, 1, 30, tzinfo=UTC))
