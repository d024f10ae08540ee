"""The paper's Figure 2: true and false positive rates of four tests over eight sweeps (a quarter of an hour).

As in the paper: alpha 0.05, K = 32, Granger causality with 32 lags, transfer entropy with one, and an
uncoupled pair is a coupled one with its events permuted. The two peers are slow, so they get fewer runs.
The paper gives each pair its own surrogates for transfer entropy; here the pairs of one point share them.
"""

import argparse
import functools
import importlib.util
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import skip
from eitestd import eitest, mean_impact, tail_impact, variance_impact

ALPHA = 0.05
MAX_LAG = 32
SURROGATES = 59

MODELS = {
    "Mean": (mean_impact, {"length": 8192, "n_events": 128, "order": 8, "snr": 10}),
    "Variance": (variance_impact, {"length": 8192, "n_events": 128, "increase": 4}),
    "Tail": (tail_impact, {"length": 8192, "n_events": 1024, "freedom": 3}),
}
COLOURS = {"EITEST-MMD": "#0072b2", "EITEST-KS": "#56b4e9", "GC-VAR": "#d55e00", "TE-KSG": "#009e73"}


class Sweep(NamedTuple):
    model: str
    parameter: str
    label: str
    values: list[float]


EVENT_COUNTS = [8, 16, 32, 64, 128, 256, 512, 1024]
SWEEPS = [
    Sweep("Mean", "order", "impact order q", [2, 8, 32, 128, 512, 2048]),
    Sweep("Mean", "snr", "signal-to-noise ratio r_m", [0.01, 0.1, 1, 10, 100, 1000]),
    Sweep("Variance", "increase", "variance increase r_v", [1, 2, 4, 8, 16]),
    Sweep("Tail", "freedom", "degrees of freedom r_t", [3, 4, 5, 6, 7]),
    Sweep("Variance", "n_events", "number of events N", EVENT_COUNTS),
    Sweep("Tail", "n_events", "number of events N", EVENT_COUNTS),
    Sweep("Variance", "length", "series length T", [1024, 2048, 4096, 8192]),
    Sweep("Tail", "length", "series length T", [2048, 4096, 8192, 16384]),
]


def granger_pvalue(series, events):
    from statsmodels.tsa.stattools import grangercausalitytests

    tests, _ = grangercausalitytests(np.column_stack([series, events]), maxlag=[MAX_LAG])[MAX_LAG]
    return tests["lrtest"][1]


def transfer_entropy(series, events):
    """I(X_t; E_(t-1) | X_(t-1)) by the Kraskov-Stögbauer-Grassberger estimator."""
    from ennemi import estimate_mi

    return estimate_mi(
        series, events.astype(float), lag=1, cond=series, cond_lag=1, k=4, max_threads=1
    ).item()


@functools.cache
def rates_at(model, parameters, runs, peer_runs):
    """{test: (true positive rate, false positive rate)} at one point of a sweep."""

    def pairs(count, coupled, first_seed=0):
        for seed in range(first_seed, first_seed + count):
            rng = np.random.default_rng([seed, coupled, *(round(100 * value) for _, value in parameters)])
            series, events = MODELS[model][0](**dict(parameters), seed=rng)
            yield series, events if coupled else rng.permutation(events)

    surrogates = np.array(
        [transfer_entropy(*pair) for pair in pairs(SURROGATES, False, first_seed=peer_runs)]
    )
    tests = {
        "EITEST-MMD": (runs, lambda *pair: eitest(*pair, MAX_LAG, "mmd").pvalue),
        "EITEST-KS": (runs, lambda *pair: eitest(*pair, MAX_LAG, "ks").pvalue),
        "GC-VAR": (peer_runs, granger_pvalue),
        "TE-KSG": (peer_runs, lambda *p: (1 + np.sum(surrogates >= transfer_entropy(*p))) / (1 + SURROGATES)),
    }
    return {
        name: [
            np.mean([pvalue(*pair) <= ALPHA for pair in pairs(count, coupled)]) for coupled in (True, False)
        ]
        for name, (count, pvalue) in tests.items()
    }


def run_sweep(sweep, runs, peer_runs):
    print(f"\n{sweep.model + ': ' + sweep.label:<36}" + "".join(f"{name:>14}" for name in COLOURS))
    points = []
    for value in sweep.values:
        parameters = tuple((MODELS[sweep.model][1] | {sweep.parameter: value}).items())
        points.append(rates_at(sweep.model, parameters, runs, peer_runs))
        cells = "".join(f"{f'{true:.2f} / {false:.2f}':>14}" for true, false in points[-1].values())
        print(f"{value:<36}{cells}", flush=True)
    return points


def draw(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 10), layout="constrained")
    for axes, sweep, points in zip(figure.subplots(4, 2, sharey=True).flat, SWEEPS, results, strict=True):
        for (name, colour), marker in reversed(list(zip(COLOURS.items(), "os^D", strict=True))):
            true, false = np.transpose([point[name] for point in points])
            axes.plot(sweep.values, true, color=colour, marker=marker, markersize=4, label=name)
            axes.plot(sweep.values, false, color=colour, linestyle="--", linewidth=0.8)
        axes.axvline(MODELS[sweep.model][1][sweep.parameter], color="grey", linestyle=":", linewidth=1)
        axes.set(title=f"{sweep.model} impact", xlabel=sweep.label, ylim=(-0.02, 1.04))
        axes.set_xscale("linear" if sweep.parameter == "freedom" else "log")
        axes.set_xticks(sweep.values, [str(value) for value in sweep.values])
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("true positive rate (solid) and false positive rate (dashed)", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, reverse=True)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="pairs of each sort a point, for EITEST")
    parser.add_argument("--peer-runs", type=int, default=30, help="the same for the two peers")
    parser.add_argument("--image", type=Path, help="draw the figure into this file")
    arguments = parser.parse_args()
    for package in "statsmodels", "ennemi", "matplotlib":
        if importlib.util.find_spec(package) is None:
            skip(f"needs {package}, which the bench extra installs")
    print(
        f"true / false positive rate; {arguments.runs} runs for EITEST, {arguments.peer_runs} for the peers"
    )
    results = [run_sweep(sweep, arguments.runs, arguments.peer_runs) for sweep in SWEEPS]
    for name in COLOURS:
        print(f"{name}: mean false positive rate {np.mean([p[name][1] for ps in results for p in ps]):.3f}")
    if arguments.image:
        draw(results, arguments.image)


if __name__ == "__main__":
    main()
