"""The daemon's memory after a burst of names that are each sent once, under default limits. Linux only."""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import figure, skip, skipping
from benchmarks.simulated_fleet import PART_MINUTES, PARTS_A_DAY, START_US, Fleet, site_name
from benchmarks.watched_daemon import PATIENCE_S, Scrape, config_for, running
from eitestd.model.times import SECOND
from tests.support.daemon import Daemon
from tests.support.isolation import in_own_process, memory_mib
from tests.support.kafka import any_broker
from tests.support.released import RELEASED, released_daemon

HOME = Fleet(sites=1)
CAP_MIB = 800
BURST_MINUTE = 60


def reading(stream, minute, value):
    time_s = START_US // SECOND + 60 * minute
    return json.dumps({"site": site_name(0), "stream": stream, "time": time_s, "value": value}).encode()


def messages(part, names, has_new_sensor):
    for minute in range(part * PART_MINUTES, (part + 1) * PART_MINUTES):
        yield from HOME.messages(minute)[0]
        if minute == BURST_MINUTE:
            yield from (reading(f"one-off-{n:08x}", minute, 1) for n in range(names))
        if has_new_sensor:
            yield reading("new-sensor", minute, minute % 7)


def warm_up():
    """The compiler's memory belongs to a first start, not to the burst."""
    engine = HOME.new_engine()
    HOME.feed(engine, range(30 * PARTS_A_DAY))
    HOME.new_engine().restore(dict(engine.snapshot()))


def wait_until_saved(daemon, records):
    daemon.wait_for(lambda: Scrape(daemon).total("records_total") == records, timeout_s=PATIENCE_S)
    read_s = time.time()
    daemon.wait_for(
        lambda: Scrape(daemon).total("checkpoint_timestamp_seconds") > read_s, timeout_s=PATIENCE_S
    )


def show(title, daemon, has_new_sensor=True):
    print(title)
    figure("  peak memory", memory_mib("VmHWM", daemon.pid), "MiB", at_most=CAP_MIB)
    if has_new_sensor:
        events = Scrape(daemon).total("window_events", 'stream="new-sensor"')
        figure("  episodes in the window of a sensor that was added later", events, at_least=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", type=int, default=200_000)
    parser.add_argument("--days", type=int, default=6)
    parser.add_argument("--released", action="store_true", help=f"run {RELEASED}, which takes gigabytes")
    options = parser.parse_args()
    if sys.platform != "linux":
        skip("reads memory from /proc")
    in_own_process(warm_up)
    with skipping(), tempfile.TemporaryDirectory() as name, any_broker(Path(name)) as broker:
        topic, parts = broker.create_topic(), options.days * PARTS_A_DAY

        def new_daemon(state):
            config = config_for(broker, topic, Path(name) / state, monitors=HOME.config["monitors"])
            config["state"]["save_every"] = "1s"
            return (released_daemon if options.released else Daemon.run)(config, name)

        def feed(daemon, parts, has_new_sensor):
            sent = 0
            for part in parts:
                broker.produce(topic, values := list(messages(part, options.names, has_new_sensor)))
                sent += len(values)
                wait_until_saved(daemon, sent)

        with running(daemon := new_daemon("state")):
            feed(daemon, range(parts), has_new_sensor=False)
            show(f"{options.names:,} names, then {options.days} days of a home", daemon, has_new_sensor=False)
            scrape = Scrape(daemon)
            figure("  pairs that are listed", len(scrape.values("window_events")), at_most=1_005)
            figure("  readings counted as too_many_pairs", scrape.total("rejected_total", "too_many_pairs"))
            figure('  eitest_problem{kind="limit"}', scrape.total("problem", 'kind="limit"'), at_least=1)
            assert daemon.stop(timeout_s=PATIENCE_S) == 0
        with running(daemon := new_daemon("state")):
            feed(daemon, range(parts, parts + 2 * PARTS_A_DAY), has_new_sensor=True)
            show("After a restart, and two more days", daemon)
        with running(daemon := new_daemon("no-state")):
            wait_until_saved(daemon, broker.end_offsets(topic)[0])
            show("With no checkpoint, reading all of that again", daemon)


if __name__ == "__main__":
    main()
