import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from eitestd import eitest
from eitestd.config.loader import load_config
from eitestd.engine import Engine
from eitestd.files.data_file import DataFile
from eitestd.files.reader import read_recording
from eitestd.state.disk import DiskStore

START_S = 1_773_446_400
MONITOR = {"name": "m", "event": {"name": "bell"}, "max_lag": 5, "test": "ks", "signal": "level"}


def write_config(**changes):
    Path("c.yaml").write_text(yaml.safe_dump({"monitors": [{**MONITOR, **changes}]}))


@pytest.fixture
def house(cli):
    """Sixty rings of a bell in events.csv; in wide.csv, `dog` answers two steps later and `fish` does not."""
    rng = np.random.default_rng(0)
    events = np.zeros(2_500, int)
    events[np.cumsum(rng.integers(20, 50, 60))] = 1
    times = START_S + 60 * np.arange(len(events))
    noise = rng.normal(size=(2, len(events))).round(3)
    table = pd.DataFrame({"time": times, "dog": noise[0] + 6 * np.roll(events, 2), "fish": noise[1]})
    table.to_csv("wide.csv", index=False)
    pd.DataFrame({"time": times[events == 1], "event": "bell"}).to_csv("events.csv", index=False)
    write_config()
    return table, events


def test_json_is_transitions_in_time_order_then_a_result_for_each_pair(cli, house):
    table, events = house
    lines = cli("replay", "--config", "c.yaml", "wide.csv", "events.csv", "--json").json_lines()
    *transitions, dog, fish = lines
    assert list(transitions[0])[:8] == ["type", "time", "monitor", "site", "stream", "from", "to", "p_value"]
    assert [line["time"] for line in transitions] == sorted(line["time"] for line in transitions)
    assert [line["stream"] for line in transitions if line["to"] == "coupled"] == ["dog"]
    expected = {"type": "result", "monitor": "m", "site": "default", "state": "coupled", "events": 60}
    assert dog.items() >= expected.items()
    assert (fish["stream"], fish["state"]) == ("fish", "uncoupled")
    assert dog["p_value"] == pytest.approx(eitest(table["dog"], events, max_lag=5, test="ks").pvalue, abs=0)


def test_the_table_has_a_line_for_each_pair(cli, house):
    outcome = cli("replay", "--config", "c.yaml", "wide.csv", "events.csv")
    assert [line.split()[:5] for line in outcome.stdout.splitlines()[-2:]] == [
        ["m", "default", "dog", "coupled", "60"],
        ["m", "default", "fish", "uncoupled", "60"],
    ]
    assert all(line.startswith("Compiling kernels") for line in outcome.stderr.splitlines())


def test_names_cannot_steer_the_terminal(cli, house):
    house[0].rename(columns={"dog": "[red]a\x1b[2J:dog:"}).to_csv("wide.csv", index=False)
    stdout = cli("replay", "--config", "c.yaml", "wide.csv", "events.csv").stdout
    assert r"[red]a\x1b[2J:dog:" in stdout
    assert "\x1b" not in stdout


def test_what_was_dropped_is_counted_by_reason(cli, house):
    house[0].rename(columns={"fish": "f" * 300}).to_csv("wide.csv", index=False)
    with Path("events.csv").open("a") as file:
        file.write("noon,bell\n")
    outcome = cli("replay", "--config", "c.yaml", "wide.csv", "events.csv")
    assert outcome.status == 0
    assert outcome.stderr.startswith('events.csv:62: "noon" is not a time')
    assert outcome.stderr.endswith("Dropped: 1 bad_time, 2,500 name_too_long\n")


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"event": {"name": "bel"}}, 'no event is named "bel"; the events in the files are: bell'),
        (
            {"event": {"stream": "cat", "above": 1}},
            'no stream is named "cat"; the streams in the files are: dog',
        ),
        ({"streams": ["cat*"]}, "its sites and streams match nothing"),
        ({"event": {"stream": "dog", "above": 99}}, "no event fell among its readings"),
    ],
)
def test_a_monitor_that_tests_nothing_says_why(cli, house, changes, hint):
    write_config(**changes)
    assert f"Monitor m: {hint}" in cli("replay", "--config", "c.yaml", "wide.csv", "events.csv").stderr


def test_a_missing_file_is_status_2(cli):
    write_config()
    outcome = cli("replay", "--config", "c.yaml", "gone.csv")
    assert outcome == (2, "", "gone.csv: cannot be read: No such file or directory\n")


def test_p_values_are_those_of_the_authors_implementation(cli, shared):
    folder = shared / "data" / "household"
    header, *rows = lzma.decompress((folder / "household-2007-2008.csv.xz").read_bytes()).split()
    checked = 0
    for (first, last), expected in pd.read_csv(folder / "expected-ks.csv").groupby(["first", "last"]):
        cut = [row for row in rows if first.encode() <= row[: len(first)] <= last.encode()]
        Path("cut.csv").write_bytes(b"\n".join([header, *cut]))
        monitors = [
            {
                **MONITOR,
                "name": rule.event_stream,
                "event": {
                    "stream": rule.event_stream,
                    "above": rule.above,
                    "quiet_for": f"{rule.quiet_steps}m",
                },
                "max_lag": rule.max_lag,
                "window": {"events": 1_000},
            }
            for rule in expected.drop_duplicates("event_stream").itertuples()
        ]
        Path("c.yaml").write_text(yaml.safe_dump({"monitors": monitors}))
        results = cli("replay", "--config", "c.yaml", "cut.csv", "--json").json_lines("result")
        found = {(result["monitor"], result["stream"]): result for result in results}
        for row in expected.itertuples():
            result = found[row.event_stream, row.stream]
            assert result["events"] == row.events
            assert result["p_value"] == pytest.approx(row.p_value, rel=1e-6, abs=0)
            checked += 1
    assert checked == 28


def test_a_checkpoint_of_the_first_half_goes_on_as_one_replay_of_the_whole(cli, house):
    table, events = house
    whole = cli("replay", "--config", "c.yaml", "wide.csv", "events.csv", "--json").json_lines("result")
    table = table.assign(event=np.where(events, "bell", ""))
    inside_an_episode = np.flatnonzero(events)[30] + 2
    table[:inside_an_episode].to_csv("first.csv", index=False)
    table[inside_an_episode:].to_csv("second.csv", index=False)
    assert cli("replay", "--config", "c.yaml", "first.csv", "--checkpoint").status == 2

    Path("c.yaml").write_text(yaml.safe_dump({"monitors": [MONITOR], "state": {"path": "state"}}))
    assert cli("replay", "--config", "c.yaml", "first.csv", "--checkpoint").status == 0
    engine = Engine(load_config("c.yaml").monitors)
    with DiskStore(Path("state")) as store:
        engine.restore(store.load())
    for batch in read_recording([DataFile.at(Path("second.csv"))]).batches(1_000):
        engine.ingest(batch)
    engine.finish()
    found = [(pair.key.stream, pair.state, pair.p_value) for pair in engine.results()]
    assert sorted(found) == [(line["stream"], line["state"], line["p_value"]) for line in whole]

    again = cli("replay", "--config", "c.yaml", "first.csv", "--checkpoint")
    assert again == (2, "", "state holds a checkpoint already; move it away, or change state.path\n")


def test_a_spreadsheets_copy_gives_the_same_output(cli, house):
    table = house[0].rename(columns=str.upper)
    table["TIME"] = pd.to_datetime(table["TIME"], unit="s", utc=True).dt.tz_convert("Europe/Berlin")
    table.to_csv(
        "copy.csv", index=False, sep=";", decimal=",", encoding="utf-16", date_format="%d.%m.%Y %H:%M"
    )
    write_config(streams=["dog", "fish"])
    clean = cli("replay", "--config", "c.yaml", "wide.csv", "events.csv", "--json")
    copy = cli(
        "replay", "--config", "c.yaml", "copy.csv", "events.csv", "--json", "--timezone", "Europe/Berlin"
    )
    assert copy.json_lines() == clean.json_lines()
