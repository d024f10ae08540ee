"""Seeded series of each kind, with and without an impact, for the benchmarks of level and power."""

import numpy as np
from scipy.signal import lfilter


def random_events(rng, length, count):
    events = np.zeros(length, bool)
    events[rng.choice(length, count, replace=False)] = True
    return events


def _autoregressive(coefficient):
    return lambda rng, n: lfilter([1], [1, -coefficient], rng.normal(size=n))


NULL_STREAMS = {
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "heavy-tailed, Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "heavy-tailed, log-normal": lambda rng, n: rng.lognormal(0, 2, n),
    "integer, Poisson(2)": lambda rng, n: rng.poisson(2, n),
    "mostly zero, 10% spikes": lambda rng, n: (rng.random(n) < 0.1) * rng.exponential(1, n),
    "mostly zero, 1% ones": lambda rng, n: rng.random(n) < 0.01,
    "autocorrelated, AR(0.5)": _autoregressive(0.5),
    "autocorrelated, AR(0.95)": _autoregressive(0.95),
    "autocorrelated, AR(-0.8)": _autoregressive(-0.8),
    "autocorrelated, random walk": _autoregressive(1),
}


def correlated_vectors(rng, hit):
    """Watts, volts and degrees. At a hit the first two correlate at 0.9; no component alone changes."""
    values = rng.normal(size=(len(hit), 3))
    values[hit, 1] = 0.9 * values[hit, 0] + np.sqrt(1 - 0.9**2) * values[hit, 1]
    return values * [500, 2, 0.1] + [1000, 230, 20]


def shifted_vectors(rng, hit):
    """Eight components of very different scales. At a hit the smallest moves by one standard deviation."""
    values = rng.normal(size=(len(hit), 8))
    values[hit, 0] += 1
    return values * 10.0 ** np.arange(8)


def thermostat_modes(rng, hit):
    """Four modes. At a hit, a third of the steps turn to heat."""
    modes = rng.choice(["off", "fan", "heat", "cool"], len(hit), p=[0.5, 0.2, 0.2, 0.1])
    return np.where(hit & (rng.random(len(hit)) < 1 / 3), "heat", modes).tolist()


def log_lines(rng, hit):
    """Lines with random numbers in them. At a hit, a third are a warning that is otherwise rare."""
    templates = ["GET /item/{} 200", "user {} logged in", "cache miss for key {}", "retrying upstream {}"]
    choices = rng.choice(len(templates), len(hit), p=[0.5, 0.25, 0.23, 0.02])
    choices[hit & (rng.random(len(hit)) < 1 / 3)] = 3
    return [templates[c].format(n) for c, n in zip(choices, rng.integers(10**5, size=len(hit)), strict=True)]


def mesh_graphs(rng, hit):
    """Ten nodes, each link up with a chance of 0.3. At a hit the chance is 0.22."""
    links = [(a, b) for a in range(10) for b in range(a)]
    up = rng.random((len(hit), len(links))) < np.where(hit, 0.22, 0.3)[:, None]
    return [[links[i] for i in np.flatnonzero(row)] for row in up]


KINDS = {
    "vector, correlation only": correlated_vectors,
    "vector, one of 8 components": shifted_vectors,
    "category": thermostat_modes,
    "string": log_lines,
    "graph": mesh_graphs,
}
"""Each takes a generator and a boolean array of the steps that have the impact."""
