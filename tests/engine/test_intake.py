from eitestd.config.limits import Limits
from eitestd.engine import Engine
from tests.engine.scenario import batch, monitor


def keys(engine):
    return sorted(tuple(result.key) for result in engine.results())


def test_new_sites_and_streams_are_picked_up_by_glob():
    engine = Engine(
        [monitor(streams=["power_*", "t[0]"], sites=["home-*"]), monitor(name="n", streams="co2")]
    )
    engine.ingest(batch([("power_a", 0, 1), ("t[0]", 0, 1), ("other", 0, 1)], site="home-1"))
    engine.ingest(batch([("power_a", 0, 1), ("co2", 0, 1), ("another event", 0, None)], site="lab"))
    assert keys(engine) == [("m", "home-1", "power_a"), ("m", "home-1", "t[0]"), ("n", "lab", "co2")]
    assert (engine.matched, engine.unmatched, engine.rejected) == (3, 3, {})


def test_row_that_two_monitors_drop_counts_once():
    engine = Engine([monitor(), monitor(name="n")])
    engine.ingest(batch([("x", second, 1) for second in (10, 11, 12, 1, 10**9)]))
    engine.finish()
    assert engine.rejected == {"late": 1, "future": 1}


def test_too_many_sites_and_too_long_names_are_counted():
    engine = Engine([monitor()], Limits(sites=1, name_length=8))
    engine.ingest(batch([("x", 0, 1), ("x", 1, 1), ("x" * 9, 0, 1), ("y" * 9, 0, 1)], site="a"))
    engine.ingest(batch([("x", 0, 1)], site="b"))
    engine.ingest(batch([("x", 1, 1)], site="b"))
    assert keys(engine) == [("m", "a", "x")]
    assert engine.rejected == {"name_too_long": 2, "too_many_sites": 2}
