"""Arrays through the real engine, and the verdicts that come out."""

from typing import NamedTuple

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.model.batch import DEFAULT_SITE, Batch
from eitestd.model.results import State, Transition

_BATCH_STEPS = 100_000


class Alert(NamedTuple):
    state: str
    events: int
    """How many events had happened by then."""
    transition: Transition


def new_monitor(**settings):
    """K = 60 and otherwise the defaults, for an event that is sent as a message."""
    return Monitor.model_validate({"name": "m", "event": {"name": "e"}, "max_lag": 60} | settings)


def batches(streams, event_steps, step_us, batch_steps=_BATCH_STEPS):
    """Streams of numbers or texts, one reading a step from step 0, with the events among them."""
    sources = [*((DEFAULT_SITE, name, False) for name in streams), (DEFAULT_SITE, "e", True)]
    length = len(next(iter(streams.values())))
    has_event = np.isin(np.arange(length), event_steps)
    for start in range(0, length, batch_steps):
        part = slice(start, start + batch_steps)
        cells = np.column_stack([*(each[part] for each in streams.values()), has_event[part]])
        is_row = np.ones(cells.shape, bool)
        is_row[:, -1] = has_event[part]
        steps, columns = np.nonzero(is_row)
        cells, is_event = cells[is_row], columns == len(streams)
        texts = np.where(is_event, None, cells) if cells.dtype.kind in "OU" else None
        values = np.where(is_event, np.nan, cells) if texts is None else np.full(len(cells), np.nan)
        yield Batch(sources, columns.astype(np.int32), (start + steps) * step_us, values, texts)


def replay(streams, event_steps, /, **settings):
    """The engine after the whole recording, and its transitions."""
    monitor = new_monitor(**settings)
    engine, transitions = Engine([monitor]), []
    for batch in batches(streams, event_steps, monitor.step):
        engine.ingest(batch)
        transitions += engine.advance()
    return engine, transitions + engine.finish()


def alerts(streams, event_steps, /, **settings):
    """For each pair, by its stream's name: the times that coupling appeared or was lost."""
    engine, transitions = replay(streams, event_steps, **settings)
    step_us = new_monitor(**settings).step
    found = {result.key.stream: [] for result in engine.results()}
    for transition in transitions:
        earlier = found[transition.pair.key.stream]
        # A pair that comes back from stale has the verdict that it had.
        is_new = not earlier or earlier[-1].state != transition.after
        if transition.after in (State.COUPLED, State.LOST) and is_new:
            events = int(np.searchsorted(event_steps, transition.time_us // step_us))
            earlier.append(Alert(str(transition.after), events, transition))
    return found
