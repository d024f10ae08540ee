"""10,000 live streams: CPU for a reading, restoring and migrating, beside the released version. Linux only.

Both versions start from the same full fleet, and get the same readings, one after the other.
"""

import argparse
import gc
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.common import figure, skip, skipping
from benchmarks.full_fleet import FIRST_MINUTE, FIRST_PART, Copies, filled_homes, full_engine
from benchmarks.simulated_fleet import PART_MINUTES, STREAMS, Fleet
from benchmarks.timed_engine import TimedEngine
from benchmarks.watched_daemon import PARTITIONS, SCRAPE_EVERY_S, SECONDS_A_STEP, Feeder, config_for, running
from eitestd.state.disk import DiskStore
from tests.support.daemon import Daemon
from tests.support.isolation import in_own_process, memory_mib
from tests.support.kafka import any_broker
from tests.support.released import RELEASED, in_released, released_daemon

LEAD_IN_STEPS = 8
"""Not measured: they load the kernels and fill the caches."""
ROUND_STEPS = 50
"""A backlog of 10,000 streams fills the engine, which then advances, about this often."""


def warm_up(fleet, homes):
    """Compile the kernels that restoring and judging use, so that no figure holds the compiler's time."""
    small = fleet._replace(sites=min(fleet.sites, 40))
    timed = TimedEngine(small, full_engine(small, Copies(homes, small)))
    timed.live(range(FIRST_MINUTE, FIRST_MINUTE + PART_MINUTES))
    timed.recording(FIRST_PART + 1)
    full_engine(small, dict(timed.engine.snapshot()))


def engine_costs(fleet, homes, rounds, folder=None):
    """µs a reading, without and with the beat, of each way of feeding. Also saves the fleet in `folder`."""
    warm_up(fleet, homes)
    live, backlog = (TimedEngine(fleet, full_engine(fleet, Copies(homes, fleet))) for _ in range(2))
    if folder is not None:
        with DiskStore(folder) as store:
            store.replace(live.engine.snapshot())
    # Or collections in the time of one engine would go through the objects of the other.
    gc.freeze()
    minutes = range(FIRST_MINUTE, FIRST_MINUTE + LEAD_IN_STEPS)
    for n in range(1 + rounds):
        live.live(minutes)
        backlog.backlog(minutes)
        if n == 0:
            live.start_over()
            backlog.start_over()
        minutes = range(minutes.stop, minutes.stop + ROUND_STEPS)
    assert live.retests and live.engine.results() == backlog.engine.results()
    costs = {"a step at a time": _costs(live), "a backlog from Kafka": _costs(backlog)}

    part = minutes.start // PART_MINUTES + 1
    backlog.backlog(range(minutes.start, part * PART_MINUTES))
    backlog.start_over()
    backlog.recording(part)
    return costs | {"later data from a file": _costs(backlog)}


def _costs(timed):
    return timed.us_a_reading("feeding"), timed.us_a_reading()


def show_engines(ours, theirs):
    for column, title in enumerate(["ingest and advance", "with the retests and reports too"]):
        print(f"The engine's CPU time for a reading: {title}")
        for way in ours:
            figure(f"  {way}", ours[way][column], "µs")
            figure(f"    {RELEASED}", theirs[way][column], "µs")
        live, backlog, recording = (costs[column] for costs in ours.values())
        figure("  a step at a time over a backlog", live / backlog, "x", at_most=None if column else 2)
        figure("  a step at a time over a file", live / recording, "x")


def daemon_costs(make, broker, fleet, folder, options):
    """Its start, and its costs step by step and at the real pace."""
    topic = broker.create_topic(PARTITIONS)
    daemon = make(config_for(broker, topic, folder, **fleet.config), folder.parent)
    with running(daemon) as start:
        feeder = Feeder(broker, topic, fleet, daemon, FIRST_MINUTE)
        feeder.step_by_step(LEAD_IN_STEPS)
        fast = feeder.step_by_step(options.steps)
        real = feeder.at_real_pace(options.minutes) if options.minutes else None
        feeder.check()
        return start, fast, real, memory_mib("VmHWM", daemon.pid)


def migrate(broker, fleet, folder):
    daemon = Daemon.run(config_for(broker, broker.create_topic(), folder, **fleet.config), folder.parent)
    with running(daemon) as start:
        print(f"Migrating the checkpoint of {RELEASED}, at the daemon's first start")
        figure("  until ready", start.ready_s, "s")
        figure("  peak memory", memory_mib("VmHWM", daemon.pid), "MiB")
        figure("  longest wait for a health route meanwhile", start.longest_wait_s, "s")
        assert daemon.stop() == 0


def show_daemons(fleet, options, ours, theirs):
    (start, fast, real, peak_mib), (old_start, old_fast, old_real, old_peak_mib) = ours, theirs
    print(f"Restoring {fleet.pairs:,} pairs, each version from its own format")
    figure("  from the start of the process until ready", start.ready_s, "s")
    figure(f"    {RELEASED}", old_start.ready_s, "s")
    figure("  times as fast", old_start.ready_s / start.ready_s, "x", at_least=4)
    figure("  until /-/healthy first answers", start.healthy_s, "s")
    figure(f"    {RELEASED}", old_start.healthy_s, "s")
    figure("  longest wait for a health route from then on", start.longest_wait_s, "s", at_most=1)

    print(
        f"The whole daemon: {options.steps} steps, one every {SECONDS_A_STEP} s, as native JSON on "
        f"{PARTITIONS} partitions, scraped with gzip every {SCRAPE_EVERY_S} s, saving every 30 s"
    )
    for name, cost, mib in (("", fast, peak_mib), (f"{RELEASED}: ", old_fast, old_peak_mib)):
        figure(f"  {name}CPU time for a reading", 1e6 * cost.cpu_s / options.steps / fleet.streams, "µs")
        figure(f"  {name}checkpoints meanwhile", cost.checkpoints)
        figure(f"  {name}most input unread at a scrape", cost.most_unread / fleet.streams, "steps", at_most=3)
        figure(f"  {name}peak memory", mib, "MiB")
    figure(f"  CPU time over that of {RELEASED}", 100 * fast.cpu_s / old_fast.cpu_s, "%", at_most=12.5)

    if real:
        print(f"The same at the real pace, the homes spread over the minute, for {options.minutes} min")
        figure("  share of one core", 100 * real.cpu_s / real.seconds, "%")
        figure(f"    {RELEASED}", 100 * old_real.cpu_s / old_real.seconds, "%")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=2, help=f"of {ROUND_STEPS} steps, for the engines")
    parser.add_argument("--steps", type=int, default=60, help="for the daemons; 0 leaves them out")
    parser.add_argument("--minutes", type=int, default=2, help="at the real pace")
    options = parser.parse_args()
    if sys.platform != "linux":
        skip("reads CPU time and memory from /proc")
    fleet = Fleet(options.streams // STREAMS)
    with skipping(), tempfile.TemporaryDirectory() as name:
        old, new, homes = Path(name) / "released", Path(name) / "present", filled_homes(fleet)
        print(f"{fleet.streams:,} streams of {fleet.sites:,} homes, K = {fleet.max_lag}, all windows full")
        show_engines(
            in_own_process(engine_costs, fleet, homes, options.rounds),
            in_released(engine_costs, fleet, homes, options.rounds, old if options.steps else None),
        )
        if not options.steps:
            return
        shutil.copytree(old, new)
        with any_broker(Path(name)) as broker:
            theirs = daemon_costs(released_daemon, broker, fleet, old, options)
            shutil.rmtree(old)
            migrate(broker, fleet, new)
            show_daemons(fleet, options, daemon_costs(Daemon.run, broker, fleet, new, options), theirs)


if __name__ == "__main__":
    main()
