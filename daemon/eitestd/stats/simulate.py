"""The paper's three impact models (Scharwächter and Müller 2020, section 5.1), with its defaults.

Each returns a series and its events, to be handed to `eitest`. The paper makes an uncoupled pair by
permuting the events.

>>> from eitestd import eitest
>>> result = eitest(*variance_impact(seed=1))
>>> result.pvalue < 0.001, result.peak_lag, result.shows_in
(True, 1, 'spread')
"""

from typing import NamedTuple

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.options import require_steps

Seed = int | np.random.Generator | None


class Simulation(NamedTuple):
    series: Floats
    events: Ints


def mean_impact(
    length: int = 8192, n_events: int = 128, *, order: int = 8, snr: float = 10.0, seed: Seed = None
) -> Simulation:
    """X_t = sum_(j=1..q) phi_j E_(t-j) + Z_t, with Z ~ N(0, 1) and phi ~ N(0, r_m) drawn once.

    `order` is q and `snr` is r_m.
    """
    require_steps("order", order, least=1)
    if not snr >= 0:
        raise ValueError(f"snr must be 0 or more, not {snr!r}")
    rng = np.random.default_rng(seed)
    events = _events(length, n_events, rng)
    weights = np.append(0.0, rng.normal(scale=np.sqrt(snr), size=order))
    return Simulation(np.convolve(events, weights)[:length] + rng.normal(size=length), events)


def variance_impact(
    length: int = 8192, n_events: int = 128, *, delay: int = 1, increase: float = 4.0, seed: Seed = None
) -> Simulation:
    """X_t ~ N(0, 1 + r_v E_(t-q)).

    `delay` is q and `increase` is r_v.
    """
    if not increase >= 0:
        raise ValueError(f"increase must be 0 or more, not {increase!r}")
    rng = np.random.default_rng(seed)
    events = _events(length, n_events, rng)
    return Simulation(rng.normal(size=length) * np.sqrt(1 + increase * _delayed(events, delay)), events)


def tail_impact(
    length: int = 8192, n_events: int = 1024, *, delay: int = 1, freedom: float = 3.0, seed: Seed = None
) -> Simulation:
    """X_t ~ Student-t(r_t) where E_(t-q) = 1, and elsewhere normal with the same mean and variance.

    `delay` is q and `freedom` is r_t.
    """
    if not freedom > 2:
        raise ValueError(f"freedom must be over 2, or the variance is infinite, not {freedom!r}")
    rng = np.random.default_rng(seed)
    events = _events(length, n_events, rng)
    light = rng.normal(scale=np.sqrt(freedom / (freedom - 2)), size=length)
    return Simulation(np.where(_delayed(events, delay), rng.standard_t(freedom, length), light), events)


def _events(length: int, n_events: int, rng: np.random.Generator) -> Ints:
    require_steps("length", length, least=1)
    if not 0 <= n_events <= length:
        raise ValueError(f"n_events must be from 0 to the length, {length}, not {n_events!r}")
    events = np.zeros(length, np.int64)
    events[rng.choice(length, n_events, replace=False)] = 1
    return events


def _delayed(events: Ints, delay: int) -> Ints:
    require_steps("delay", delay, least=0)
    return np.append(np.zeros(delay, np.int64), events)[: len(events)]
