"""Short ways to drive the engine. A row is (name, seconds, value); an event's value is None."""

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.formats.values import parse_value
from eitestd.model.batch import BatchBuilder
from eitestd.model.results import PairKey
from eitestd.model.times import SECOND

KEY = PairKey("m", "default", "x")


def monitor(**settings):
    defaults = {
        "name": "m",
        "event": {"name": "e"},
        "step": "1s",
        "max_lag": 3,
        "lateness": "0s",
        "test": "ks",
    }
    return Monitor.model_validate(defaults | settings)


def batch(rows, site="default", **options):
    builder = BatchBuilder()
    for name, seconds, value in rows:
        time_us = round(seconds * SECOND)
        if value is None:
            builder.add_event(site, name, time_us)
        elif isinstance(value, str):
            builder.add_reading(site, name, time_us, *parse_value(value))
        else:
            builder.add_reading(site, name, time_us, value)
    return builder.build(**options)


def timeline(**lines):
    """Rows from columns of text, one a second: E is an event, ? a gap, . nothing, the rest a reading."""
    rows = [
        (name, second, {"E": None, "?": np.nan}[cell] if cell in "E?" else cell)
        for name, line in lines.items()
        for second, cell in enumerate(line.split())
        if cell != "."
    ]
    return sorted(rows, key=lambda row: row[1])


def replay(rows, **settings):
    engine = Engine([monitor(**settings)])
    engine.ingest(batch(rows))
    return engine, engine.advance() + engine.finish()


def episodes(engine, key=KEY):
    """The window as {event step: lags}, with None for a missing value."""
    detail = engine.detail(key)
    steps, values = detail.event_times_us // detail.monitor.step, detail.episodes
    return {
        step: [None if np.isnan(value) else value for value in lags]
        for step, lags in zip(steps.tolist(), values[:, 1:, 0].tolist(), strict=True)
    }


def coupled_rows(steps, *, coupled=range(0), every=20, seed=0, stream="x"):
    """Noise with events about `every` steps apart, which lift lag 1 while they are in `coupled`."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=steps + 1)
    events = np.cumsum(rng.integers(every // 2, 3 * every // 2, steps // every * 2))
    events = events[events < steps].tolist()
    for event in events:
        values[event + 1] += 6 * (event in coupled)
    rows = [(stream, step, value) for step, value in enumerate(values[:steps].tolist())]
    return sorted(rows + [("e", event, None) for event in events], key=lambda row: row[1])


def states(transitions, stream="x"):
    return [str(transition.after) for transition in transitions if transition.pair.key.stream == stream]
