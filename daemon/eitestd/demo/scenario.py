"""The demo's recording and config."""

import lzma
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import polars as pl

from eitestd.config.loader import parse_config
from eitestd.config.root import Config

CREDIT = "Hebrail and Berard (2006), Individual Household Electric Power Consumption, UCI, CC BY 4.0"
METERS = {
    "Global_active_power": "whole-house meter",
    "Global_reactive_power": "reactive power",
    "Voltage": "mains voltage",
    "Sub_metering_1": "kitchen",
    "Sub_metering_3": "water heater",
}
SWAPPED_STREAM = "Global_active_power"
SWAP_TIME = datetime(2007, 12, 10, tzinfo=UTC)
SWAP_SHIFT = timedelta(weeks=13)
"""Whole weeks, so that the swapped meter keeps the house's daily and weekly rhythm."""


def demo_config() -> Config:
    return parse_config(files(__package__).joinpath("config.yaml").read_text("utf-8"), "demo")


def demo_csv() -> bytes:
    """The recording as a wide table, with the meter swapped."""
    content = lzma.decompress(files(__package__).joinpath("household.csv.xz").read_bytes())
    meter = pl.col(SWAPPED_STREAM)
    earlier = meter.shift(SWAP_SHIFT // timedelta(minutes=1))
    is_swapped = pl.col("time") >= f"{SWAP_TIME:%Y-%m-%d}"
    table = pl.read_csv(content, infer_schema=False)
    table = table.with_columns(pl.when(is_swapped).then(earlier).otherwise(meter).alias(SWAPPED_STREAM))
    return table.write_csv().encode()
