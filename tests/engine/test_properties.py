"""The rolling buffers against Algorithm 1 from scratch, however the rows arrive."""

import warnings
from typing import get_args

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from eitestd.engine import Engine
from eitestd.stats.options import Kind
from tests.engine.scenario import KEY, batch, coupled_rows, monitor, replay, states


def algorithm_1(series, events, max_lag, newest):
    """T_k as line 3 of the paper defines it, for the `newest` events."""
    kept = sorted(events)[-newest:]
    samples = [[] for _ in range(max_lag + 1)]
    for t, value in sorted(series.items()):
        last = max((event for event in events if event <= t), default=None)
        if last in kept and t - last <= max_lag:
            samples[t - last].append(value)
    return samples


def deliver(engine, rows, rng, lateness_s, partitions):
    """Shuffle within lateness, deal out to partitions, and read those in random batches and order."""
    arrival = np.argsort([row[1] + rng.uniform(0, lateness_s) for row in rows], kind="stable")
    queues = {str(partition): [] for partition in range(partitions)}
    for i in arrival:
        queues[str(rng.integers(partitions))].append(rows[i])
    for partition in queues:
        engine.open_partition(partition)
    transitions = []
    while queues:
        partition = rng.choice(list(queues))
        size = rng.integers(1, 2 + len(rows) // rng.choice([2, 30]))
        engine.ingest(batch(queues[partition][:size]), partition)
        del queues[partition][:size]
        if not queues[partition]:
            del queues[partition]
        transitions += engine.advance()
    return transitions + engine.finish()


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    max_lag=st.integers(1, 9),
    newest=st.integers(2, 12),
    lateness_s=st.sampled_from([0, 1, 7]),
    partitions=st.integers(1, 3),
    event_rate=st.sampled_from([0.03, 0.2, 0.7]),
    gap_rate=st.sampled_from([0, 0.3, 0.8]),
    derived=st.booleans(),
)
def test_buffers_equal_algorithm_1(
    seed, max_lag, newest, lateness_s, partitions, event_rate, gap_rate, derived
):
    rng = np.random.default_rng(seed)
    steps = [*range(60), *range(20_000, 20_060)] if rng.random() < 0.3 else range(120)
    readings = {t: rng.integers(0, 5, rng.integers(1, 3)) for t in steps if t == 0 or rng.random() > gap_rate}
    rows = [
        ("x", t + i / 4, float(value)) for t, values in readings.items() for i, value in enumerate(values)
    ]
    if derived:
        source = {t: float(rng.random() < event_rate) for t in steps if rng.random() > gap_rate / 4}
        rows += [("source", t + 0.5, value) for t, value in source.items()]
        events = {t for t in source if source[t] > 0 and source.get(t - 1) == source.get(t - 2) == 0}
        rule = {"stream": "source", "above": 0, "quiet_for": "2s"}
    else:
        events = {t for t in steps if t <= max(readings) and rng.random() < event_rate}
        rows += [("e", t + rng.uniform(0, 0.9), None) for t in events for _ in range(rng.integers(1, 3))]
        rule = {"name": "e"}
    engine = Engine(
        [monitor(event=rule, max_lag=max_lag, window={"events": newest}, lateness=f"{lateness_s}s")]
    )

    deliver(engine, rows, rng, lateness_s, partitions)

    window = engine.detail(KEY).episodes
    buffers = [column[~np.isnan(column)].tolist() for column in window[:, 1:, 0].T]
    series = {t: values.mean() for t, values in readings.items()}
    assert buffers == algorithm_1(series, events, max_lag, newest)
    assert not engine.rejected


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), partitions=st.integers(1, 3))
def test_same_data_fast_and_slow_gives_the_same_transitions(seed, partitions):
    rows = coupled_rows(5_000, coupled=range(1_000, 3_000), seed=seed)
    rows = [row for row in rows if not (row[0] == "x" and 2_000 < row[1] < 2_200)]
    options = {"lateness": "5s", "window": {"events": 32}}
    at_once, expected = replay(rows, **options)
    engine = Engine([monitor(**options)])

    transitions = deliver(engine, rows, np.random.default_rng(seed), 5, partitions)

    assert {"coupled", "stale", "lost"} <= set(states(expected))
    assert transitions == expected
    assert engine.results() == at_once.results()


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    values=st.lists(
        st.sampled_from(
            [0.0, 1.0, -1.7e308, 1.7e308, 5e-324, 1e39, 1e15, np.nan, np.inf, "on", "a-b", "[", "é"]
        ),
        min_size=1,
        max_size=4,
    ),
    options=st.fixed_dictionaries(
        {
            "max_lag": st.sampled_from([1, 2, 9]),
            "hold": st.booleans(),
            "overlap": st.booleans(),
            "counters": st.sampled_from([[], ["*"]]),
            "season": st.sampled_from(["none", "1s", "50s", "1d"]),
            "window": st.sampled_from([{"events": 2}, {"max_age": "60s"}]),
            "event": st.sampled_from(
                [{"name": "e"}, {"stream": "x", "jump": 1}, {"stream": "y", "to": "on"}]
            ),
        }
    ),
    kind=st.sampled_from(
        [
            *({"test": test, "aggregate": how} for test in ("mmd", "ks", "t") for how in ("mean", "sum")),
            *({"test": "mmd", "kind": kind, "streams": ["x", "y"]} for kind in get_args(Kind)),
        ]
    ),
)
def test_no_value_breaks_the_engine(seed, values, options, kind):
    rng = np.random.default_rng(seed)
    rows = [
        (name, step / 2, values[rng.integers(len(values))] if rng.random() < 0.8 else rng.normal())
        for step in range(600)
        for name in "xy"
    ]
    rows += [("e", second, None) for second in rng.integers(300, size=30).tolist()]

    with warnings.catch_warnings(action="error"):
        engine, _ = replay(sorted(rows, key=lambda row: row[1]), **options, **kind)
        results = engine.results()
        assert [engine.detail(result.key).pair for result in results] == results
    for result in results:
        assert 0 <= result.evidence <= 1
        assert result.p_value is None or 0 <= result.p_value <= result.q_value * (1 + 1e-9) <= 1 + 1e-9
