"""The household recording through Mosquitto, across restarts and a crash, beside `replay`."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import HOUSEHOLD, data_file, figure, skipping
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt_story import run_story

METER = "Global_active_power"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=731, help="the first so many; all take about 10 minutes")
    table = pd.read_csv(data_file(HOUSEHOLD), nrows=parser.parse_args().days * 1_440)
    table.loc[len(table) * 4 // 10 : len(table) * 8 // 10, METER] /= 2  # a fault that spans the restarts
    with skipping(), tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "broker") as broker:
        outcome = run_story(table, broker, Path(folder))
    figure("readings", table.drop(columns="time").count().sum())
    figure("p-values, all as in replay", len(outcome.p_values), at_least=1)
    figure("links, all as in replay", len(outcome.links), at_least=1)
    figure("changes of faults, all as in replay", len(outcome.faults), at_least=1)


if __name__ == "__main__":
    main()
