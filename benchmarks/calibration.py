"""How often p-values fall under 0.05 where stream and events are unrelated."""

import argparse

import numpy as np

from benchmarks.common import figure, household, laundry_events
from benchmarks.streams import NULL_STREAMS, random_events
from eitestd.stats.sampling import cut_episodes
from eitestd.stats.window import WindowOptions, eitest_window

ALPHA = 0.05
SIGNALS = ("level", "change", "both")
WEEK_STEPS = 7 * 24 * 60

DESIGNS = [(16, 60, 200), (64, 60, 200), (128, 32, 64), (64, 60, 15)]
"""Events, K, and the mean steps between events. In the last, most episodes are cut short."""


def rejections(windows, options):
    """The percentage of windows that each of the options rejects."""
    pvalues = [[eitest_window(*window, option).pvalue for option in options] for window in windows]
    return 100 * np.mean(np.less(pvalues, ALPHA), axis=0)


def simulated_windows(name, n_events, max_lag, gap_steps, runs):
    rng = np.random.default_rng([n_events, gap_steps, *name.encode()])
    length = n_events * gap_steps
    for _ in range(runs):
        steps = np.flatnonzero(random_events(rng, length, n_events))
        yield cut_episodes(NULL_STREAMS[name](rng, length).astype(float), steps, max_lag), steps


def shifted_windows(series, events, n_events, unit_steps, runs):
    """Runs of consecutive laundry events, all moved by one random shift of a week or more, round the end."""
    rng = np.random.default_rng([n_events, unit_steps])
    length = len(series) // WEEK_STEPS * WEEK_STEPS
    events = events[events < length]
    for _ in range(runs):
        shift = unit_steps * rng.integers(WEEK_STEPS // unit_steps, (length - WEEK_STEPS) // unit_steps)
        first = rng.integers(len(events) - n_events)
        steps = np.sort((events + shift) % length)[first : first + n_events]
        yield cut_episodes(series, steps, 60), steps


def report(name, designs, options):
    """One line a design with the rate of each signal, and the worst of them against the target."""
    rates = {label: rejections(windows, options) for label, windows in designs.items()}
    for label, row in rates.items():
        print(f"  {label:<40}", *(f"{s} {rate:4.1f}%  " for s, rate in zip(SIGNALS, row, strict=True)))
    figure(f"{name}: worst rate", np.max(list(rates.values())), "%", at_most=7)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--test", choices=["mmd", "ks", "t"], default="mmd")
    arguments = parser.parse_args()
    runs = arguments.runs
    options = [WindowOptions(arguments.test, signal) for signal in SIGNALS]

    for name in NULL_STREAMS:
        designs = {f"{d[0]} events, K = {d[1]}, {d[2]} steps apart": d for d in DESIGNS}
        report(name, {label: simulated_windows(name, *d, runs) for label, d in designs.items()}, options)
    for name in "Gaussian", "mostly zero, 10% spikes":
        (rate,) = rejections(simulated_windows(name, 128, 32, 64, runs), [WindowOptions(null="gamma")])
        figure(f"{name}: the Gamma null, for comparison", rate, "%")

    events = np.flatnonzero(laundry_events())
    shifts = [(64, "weeks", WEEK_STEPS), (64, "minutes", 1), (16, "weeks", WEEK_STEPS)]
    for name, series in household().streams.items():
        designs = {
            f"{n} events, shifted by whole {unit}": shifted_windows(series, events, n, unit_steps, runs)
            for n, unit, unit_steps in shifts
        }
        report(name, designs, options)


if __name__ == "__main__":
    main()
