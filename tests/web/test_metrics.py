import asyncio
import gzip
import subprocess

from eitestd.model.results import PairKey, PairResult, State
from eitestd.model.status import Status
from eitestd.web.metrics import Exposition
from tests.support.daemon import Metrics
from tests.support.environment import program

AWKWARD = 'a "b"\\n\n} 1 <é>'


def pair(stream, state=State.COUPLED, **figures):
    common = {"since_us": 1_500_000, "previous": None, "events": 7, "events_needed": 0, "last_reading_us": 0}
    return PairResult(PairKey("m", "home", stream), state, **common, **figures)


def scrape(*pairs, gzipped=False):
    status = Status(results=pairs, lag={("metrics", 2): 9})
    return asyncio.run(Exposition(status).render(gzipped=gzipped))


def test_a_p_value_is_absent_while_there_is_none_and_never_zero():
    metrics = Metrics(scrape(pair("new", State.WARMING), pair("sure", p_value=0.0)).decode())
    assert metrics.value("eitest_adjusted_p_value", stream="new") is None
    assert 0 < metrics.value("eitest_adjusted_p_value", stream="sure") < 1e-300


def test_one_state_of_five_is_set_and_any_name_stays_a_name():
    metrics = Metrics(gzip.decompress(scrape(pair(AWKWARD, State.LOST), gzipped=True)).decode())
    states = {s.labels["state"]: s.value for s in metrics.samples("eitest_coupling_state", stream=AWKWARD)}
    assert states == {"warming": 0, "uncoupled": 0, "coupled": 0, "lost": 1, "stale": 0}
    assert metrics.value("eitest_last_transition_timestamp_seconds") == 1.5
    assert metrics.value("eitest_consumer_lag_records", topic="metrics", partition="2") == 9


def test_promtool_accepts_a_scrape():
    text = scrape(pair(AWKWARD, p_value=1e-9, peak_lag=3, effect_size=-0.5))
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
