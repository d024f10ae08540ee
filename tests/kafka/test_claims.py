import tracemalloc

import pytest
from aiokafka import TopicPartition

from eitestd.kafka.claims import VALID_DAYS, Claims
from tests.support.records import records


def instance(today=100):
    claims = Claims(most_sites=10, name_length=20)
    claims.start_day(today)
    return claims


def two_instances(events_partition, events_key):
    """One has read the home's readings, and has been told by the other of its events."""
    one, other = instance(), instance()
    one.see({"home"}, TopicPartition("readings", 1), records(b"", key=b"home"))
    other.see({"home"}, TopicPartition("events", events_partition), records(b"", key=events_key))
    for (site, _), claim in other.unsent.items():
        one.learn(site, claim)
    return one


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        (None, "records of events have no key"),
        (b"washer", "records of events are not keyed by site"),
        (b"home", "their producers hash keys differently"),
    ],
)
def test_a_site_in_two_shards_is_named_with_the_cause(key, cause):
    problem = two_instances(2, key).problem()
    assert 'site "home" is in partition 2 of events and in partition 1 of readings' in problem
    assert cause in problem


def test_keys_do_not_matter_while_a_site_stays_in_one_shard():
    assert two_instances(1, None).problem() is None


def test_a_mended_producer_is_forgiven_when_its_claim_runs_out():
    claims = two_instances(2, None)
    claims.start_day(100 + VALID_DAYS)
    assert "home" in claims.split
    claims.start_day(101 + VALID_DAYS)
    assert claims.problem() is None


def test_one_off_sites_take_no_more_memory_than_the_limit_allows_however_long_they_come():
    claims = instance()
    tracemalloc.start()
    try:
        for day in range(100):
            claims.start_day(100 + day)
            partition = TopicPartition("readings", day % 4)
            claims.see({f"site-{day}-{n}" for n in range(2_000)}, partition, records(b""))
            assert len(claims.unsent) == 10
        assert tracemalloc.get_traced_memory()[0] < 100_000
    finally:
        tracemalloc.stop()
