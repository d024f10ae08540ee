"""Rings, and their segments in a checkpoint, against a plain dict of steps."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from eitestd.engine.checkpoint import segments
from eitestd.engine.checkpoint.saved import decode
from eitestd.engine.checkpoint.segments import SegmentLogs
from eitestd.engine.rings import Rings, write_step


def write(rings, ring, steps):
    for step in steps:
        at = write_step(rings.values, rings.table.rows, ring, step)
        rings.values[at : at + rings.table["width"][ring]] = step


def save(logs, stored):
    """Returns how many values it wrote."""
    before, written = dict(stored), 0
    stored.clear()
    for name, segment, content in logs.update():
        is_kept = name in before and before[name][0] is segment
        stored[name] = before[name] if is_kept else (segment, content())
        written += 0 if is_kept else segment.size
    return written


def reopened(rings, stored):
    copy = Rings(np.float32)
    copy.table.load({name: rings.table[name] for name in rings.table.fields})
    copy.index()
    logs = SegmentLogs(copy)
    for name in sorted(stored, key=lambda name: tuple(map(int, name.split("/")))):
        stored[name] = logs.load(name, decode(stored[name][1])), stored[name][1]
    return copy, logs


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_each_ring_holds_its_span_through_saves_restarts_and_reuse(seed):
    rng, rings, stored, written, stops = np.random.default_rng(seed), Rings(np.float32), {}, {}, {}
    logs = SegmentLogs(rings)
    for _ in range(60):
        action = rng.choice(["add", "remove", "write", "save", "restart"], p=[0.1, 0.05, 0.5, 0.25, 0.1])
        if action == "add" or not written:
            ring = rings.add(int(rng.choice([3, 40, 700])), int(rng.integers(1, 3)))
            written[ring], stops[ring] = set(), int(rng.integers(-50, 50))
        ring = int(rng.choice(list(written)))
        if action == "remove":
            rings.remove(ring)
            del written[ring]
        elif action == "write":
            first = stops[ring] + int(rng.choice([0, 0, 2, 600, 5_000]))
            steps = range(first, first + int(rng.choice([1, 7, 900])))
            write(rings, ring, steps)
            written[ring].update(steps)
            stops[ring] = steps.stop
        elif action != "add":
            save(logs, stored)
            if action == "restart":
                rings, logs = reopened(rings, stored)
        for ring, steps in written.items():
            wanted = range(stops[ring] - rings.table["span"][ring], stops[ring] + 2)
            expected = [step if step in steps else np.nan for step in wanted]
            np.testing.assert_array_equal(rings.read(ring, wanted.start, wanted.stop)[:, -1], expected)


def test_a_step_is_written_a_few_times_and_a_dead_stream_keeps_no_others_steps(monkeypatch):
    monkeypatch.setattr(segments, "_MOST_VALUES", 8 * 64)
    rings, stored, written, span = Rings(np.float32), {}, 0, 500
    logs, numbers = SegmentLogs(rings), [rings.add(span, 1) for _ in range(8)]
    for step in range(2_000):
        for ring in numbers[step > 600 :]:
            write(rings, ring, [step])
        written += save(logs, stored)
    assert written < 6 * 8 * 2_000
    assert sum(segment.size for segment, _ in stored.values()) < 1.2 * 8 * span
    assert len(stored) < 30
