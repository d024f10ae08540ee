"""The main job: a household's meters through Kafka and the daemon to Prometheus and its alerts."""

import json

import pandas as pd
import pytest

from tests.support import unique_name
from tests.support.daemon import run_eitestd

# Cuts fall at night, when no episode is open: `replay` would finish one, and the daemon would wait for it.
START, SWAP, END = (pd.Timestamp(f"2007-{day} 05:00Z") for day in ("01-01", "03-15", "06-01"))
LAUNDRY, METER = "Sub_metering_2", "Global_active_power"
MONITOR = {
    "name": "laundry",
    "event": {"stream": LAUNDRY, "above": 10, "quiet_for": "60m"},
    "streams": [METER],
    "step": "1m",
    "max_lag": 60,
    "window": {"events": 32},
    "retest_every": "1s",
}
# Kafka's partitioner puts these on different partitions of three, and the third stays empty.
SWAPPED, INTACT = "swapped", "intact"


@pytest.fixture
def recordings(shared, tmp_path):
    """Two files, before and after the swap. Both homes have the same readings until then."""
    house = pd.read_csv(
        shared / "data/household/household-2007-2008.csv.xz", usecols=["time", LAUNDRY, METER]
    )
    time = pd.to_datetime(house["time"], format="ISO8601")
    half_a_year_later = house[METER].shift(-182 * 24 * 60)
    swapped = house.assign(**{METER: house[METER].where(time < SWAP, half_a_year_later)})
    paths = []
    for name, start, end in [("before", START, SWAP), ("after", SWAP, END)]:
        rows = time.between(start, end, inclusive="left")
        homes = pd.concat([swapped[rows].assign(site=SWAPPED), house[rows].assign(site=INTACT)])
        paths.append(tmp_path / f"{name}.csv")
        homes.sort_index(kind="stable").to_csv(paths[-1], index=False)
    return paths


def eitestd(*arguments):
    result = run_eitestd(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def replay(config_path, *files):
    """Each site's p-value, and every transition."""
    lines = [
        json.loads(line) for line in eitestd("replay", "--config", config_path, *files, "--json").splitlines()
    ]
    p_values = {line["site"]: line["p_value"] for line in lines if line["type"] == "result"}
    return p_values, changes(line for line in lines if line["type"] == "transition")


def changes(transitions):
    return sorted((t["site"], t["time"], t["from"], t["to"], t["p_value"]) for t in transitions)


def test_coupling_appears_and_is_lost_as_in_replay(recordings, kafka, daemon, prometheus):
    before, after = recordings
    topic = kafka.create_topic(3)
    service = daemon(
        {
            "kafka": {"bootstrap_servers": kafka.bootstrap, "group_id": unique_name("household")},
            "inputs": [{"topic": topic}],
            "monitors": [MONITOR],
        }
    )

    def publish(file):
        eitestd("publish", "--config", service.config_path, file)
        published = sum(kafka.end_offsets(topic).values())
        service.wait_for(lambda: service.metrics().total("eitest_records_total") == published, "every record")

    def sites_alerting(alert):
        return {firing["labels"]["site"] for firing in server.firing(alertname=alert)}

    def wait_until_as_in_replay(*files):
        p_values, transitions = replay(service.config_path, *files)
        assert set(p_values) == {SWAPPED, INTACT}

        def same_as_replay():
            scraped = {labels["site"]: value for labels, value in server.query("eitest_adjusted_p_value")}
            assert scraped == pytest.approx(p_values, rel=1e-9, abs=0)
            assert changes(line for line in service.logs() if line["event"] == "transition") == transitions
            return True

        service.wait_for(same_as_replay)

    publish(before)
    # Prometheus joins late, so it never sees these pairs change.
    server = prometheus(service)
    wait_until_as_in_replay(before)
    service.wait_for(
        lambda: sites_alerting("EitestCouplingAppeared") == {SWAPPED, INTACT}, "the appeared alerts"
    )
    assert sites_alerting("EitestCouplingLost") == set()

    publish(after)
    wait_until_as_in_replay(before, after)
    service.wait_for(lambda: sites_alerting("EitestCouplingLost") == {SWAPPED}, "the lost alert")
    assert sites_alerting("EitestCouplingAppeared") == {INTACT}

    assert sum(offset > 0 for offset in kafka.end_offsets(topic).values()) == 2
    assert service.metrics().total("eitest_rejected_total") == 0
    assert service.stop() == 0
