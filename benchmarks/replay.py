"""Replay of the two-year household file, beside reading that file with pandas."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import HOUSEHOLD, data_file, figure

CONFIG = """\
monitors:
  - name: laundry
    event: {stream: Sub_metering_2, above: 10, quiet_for: 60m}
    streams: ["*"]
    step: 1m
    max_lag: 60
    window: {events: 64}
    test: ks
    signal: level
    season: 1d
    lateness: 5m
    retest_every: 10s
"""
ROUNDS = 3
# A child's peak starts at its parent's, so the small launcher keeps pandas's memory out of the figure.
LAUNCHER = """\
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def time_pandas(path):
    started = time.perf_counter()
    pd.read_csv(path)
    return time.perf_counter() - started


def time_replay(config, path):
    """Seconds and peak MiB of the whole process, start-up included."""
    command = [sys.executable, "-m", "eitestd", "replay", "--config", config, path, "--json"]
    *lines, last = subprocess.check_output([sys.executable, "-c", LAUNCHER, *command], text=True).splitlines()
    if sum(json.loads(line)["type"] == "result" for line in lines) != 7:
        sys.exit("replay did not give a result for each of the seven streams")
    seconds, peak = map(float, last.split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    path = data_file(HOUSEHOLD)
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "household.yaml"
        config.write_text(CONFIG)
        time_replay(config, path)  # compiles the kernels, if they are not cached yet
        rounds = [(time_pandas(path), *time_replay(config, path)) for _ in range(ROUNDS)]
    pandas_s, replay_s, peak_mib = zip(*rounds, strict=True)
    print(f"Best of {ROUNDS} on {os.cpu_count()} cores")
    figure("pandas.read_csv, the call alone", min(pandas_s), "s")
    figure("eitestd replay, the whole process", min(replay_s), "s")
    figure("replay over pandas", min(replay_s) / min(pandas_s), "x", at_most=10)
    figure("peak memory of replay", max(peak_mib), "MiB", at_most=1024)


if __name__ == "__main__":
    main()
