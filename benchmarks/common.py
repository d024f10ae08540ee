"""The household recording, and one way to print a figure beside its target."""

import contextlib
import functools
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

DATA = Path(os.environ.get("EITESTD_BENCH_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
HOUSEHOLD = "household/household-2007-2008.csv.xz"
SKIPPED = 77
"""Exit status of a benchmark that lacks something it needs."""


def skip(reason):
    print(f"skipped: {reason}")
    sys.exit(SKIPPED)


@contextlib.contextmanager
def skipping():
    """Skip the benchmark where a test would be skipped, as without Kafka or the released version."""
    try:
        yield
    except pytest.skip.Exception as missing:
        skip(missing.msg)


def data_file(name):
    """The path of a recording. Without it the benchmark is skipped."""
    if not (DATA / name).exists():
        skip(f"needs {DATA / name}; EITESTD_BENCH_DATA names the folder of recordings")
    return DATA / name


class Household(NamedTuple):
    """One row a minute, with no row left out. NaN is a missing reading."""

    time_us: np.ndarray
    streams: dict[str, np.ndarray]


@functools.cache
def household():
    table = pd.read_csv(data_file(HOUSEHOLD))
    time_us = pd.to_datetime(table.pop("time"), format="ISO8601").dt.as_unit("us").astype("int64")
    return Household(time_us.to_numpy(), {name: table[name].to_numpy(float) for name in table})


def onsets(series, above, quiet_steps):
    """True at each step above the level whose previous `quiet_steps` are all present and not above it."""
    quiet_before = pd.Series(series <= above).rolling(quiet_steps).sum().shift() == quiet_steps
    return (series > above) & quiet_before.to_numpy()


def laundry_events():
    """True at each of the household's 781 laundry events."""
    return onsets(household().streams["Sub_metering_2"], above=10, quiet_steps=60)


def figure(name, value, unit="", *, at_least=None, at_most=None):
    """Print a measurement and, if it has a target, whether it meets it. Returns whether it does."""
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    bounds = {"at least": at_least, "at most": at_most}
    target = " and ".join(f"{word} {_amount(b, unit)}" for word, b in bounds.items() if b is not None)
    verdict = f"   target {target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"{name:<64} {_amount(value, unit):>16}{verdict}", flush=True)
    return met


def _amount(value, unit):
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{number}{unit}" if unit in ("", "%", "x") else f"{number} {unit}"
