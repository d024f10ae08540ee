"""The time of one test beside plain SciPy and the authors' code, and how it grows with the events."""

import argparse
import os
import statistics
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.common import figure
from benchmarks.speed_peers import authors_eitest, plain_eitest
from eitestd import eitest, mean_impact
from eitestd.stats.window import WindowOptions, eitest_window

SMALL = (8192, 128, 32)
LARGE = (1_051_200, 413, 120)
"""T, N and K of the paper's simulations, and of its household."""
TARGETS = {"ks": 50, "mmd": 2000}


def seconds(function, *arguments, clock=time.perf_counter):
    """The median time of as many calls as fit in two seconds, and at least one."""
    times = []
    while sum(times) < 2:
        started = clock()
        function(*arguments)
        times.append(clock() - started)
    return statistics.median(times)


def compare(size, test, peers):
    length, n_events, max_lag = size
    series, events = mean_impact(length, n_events, seed=0)
    name = f"{test.upper()}, T = {length:,}, N = {n_events}, K = {max_lag}"
    for function in eitest, *peers.values():
        function(series, events, 2, test)  # compiles
    own = seconds(eitest, series, events, max_lag, test)
    figure(f"{name}: eitestd", 1000 * own, "ms")
    for peer, function in peers.items():
        if (size, test, function) == (LARGE, "mmd", plain_eitest):
            continue  # 7,260 kernel matrices take minutes
        theirs = seconds(function, series, events, max_lag, test)
        figure(f"{name}: {peer}", 1000 * theirs, "ms")
        is_target = size == LARGE and function is not plain_eitest
        figure(f"  times as fast as {peer}", theirs / own, "x", at_least=TARGETS[test] if is_target else None)


def growth(options):
    """In CPU time: on a busy machine only the longer calls would be interrupted."""
    rng = np.random.default_rng(0)
    times = {}
    for n_events in 64, 640, 6400:
        window = rng.normal(size=(n_events, 62)), 100 * np.arange(n_events), options
        eitest_window(*window)
        times[n_events] = seconds(eitest_window, *window, clock=time.process_time)
    name = f"{options.test.upper()}, signal {options.signal}, K = 60"
    figure(f"{name}: a window of 64 events", 1000 * times[64], "ms")
    for n_events in 64, 640:
        ratio = times[10 * n_events] / times[n_events]
        figure(f"  time for {10 * n_events:,} events over that for {n_events}", ratio, "x", at_most=13)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--authors",
        type=Path,
        default=os.environ.get("EITESTD_BENCH_AUTHORS"),
        help="a copy of github.com/diozaka/eitest (or set EITESTD_BENCH_AUTHORS)",
    )
    folder = parser.parse_args().authors
    peers = {"plain SciPy": plain_eitest}
    if folder is None:
        print("without --authors, the targets against the authors' code are not measured")
    elif not (folder / "eitest.py").is_file():
        parser.error(f"{folder} has no eitest.py; give the folder of a copy of github.com/diozaka/eitest")
    else:
        sys.dont_write_bytecode = True  # the copy is not ours to write in
        peers["the authors' code"] = authors_eitest(folder)
    for size in SMALL, LARGE:
        for test in TARGETS:
            compare(size, test, peers)
    growth(WindowOptions("mmd", "both"))
    growth(WindowOptions("ks", "level"))


if __name__ == "__main__":
    main()
