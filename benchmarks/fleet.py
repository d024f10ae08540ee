"""Memory and time of 100,000 full pairs, alone and in the daemon, and memory over a year. Linux only."""

import argparse
import gc
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.common import figure, skip, skipping
from benchmarks.full_fleet import FIRST_MINUTE, FIRST_PART, Copies, filled_homes, full_engine
from benchmarks.live import LEAD_IN_STEPS, warm_up
from benchmarks.simulated_fleet import PART_MINUTES, PARTS_A_DAY, STREAMS, Fleet
from benchmarks.timed_engine import TimedEngine
from benchmarks.watched_daemon import PARTITIONS, SECONDS_A_STEP, Feeder, config_for, running
from eitestd.state.disk import DiskStore
from tests.support.daemon import Daemon
from tests.support.isolation import in_own_process, memory_mib
from tests.support.kafka import any_broker

MONITORS, MAX_LAG = 10, 16
TIMES = 10
YEAR_FLEET = Fleet(sites=20)


def save_full(fleet, folder):
    homes = filled_homes(fleet)
    warm_up(fleet, homes)
    with DiskStore(folder) as store:
        store.replace(full_engine(fleet, Copies(homes, fleet)).snapshot())
        return homes, store.size_bytes


def engine_costs(fleet, homes, folder):
    """MiB of the fleet, and µs a reading of it and of a tenth of it, step by step and from a file.

    The tenth does ten times the steps, half before and half after, as a shared machine's pace drifts.
    """
    tenth = fleet._replace(sites=fleet.sites // TIMES)
    small = TimedEngine(tenth, full_engine(tenth, Copies(homes, tenth)))
    before_mib = memory_mib("VmRSS")
    with DiskStore(folder) as store:
        large = TimedEngine(fleet, full_engine(fleet, store.load()))
    mib = memory_mib("VmRSS") - before_mib
    gc.freeze()

    def side_by_side(feed, first, count):
        half = TIMES // 2 * count
        small.start_over()
        large.start_over()
        feed(small, range(first[small], first[small] + half))
        feed(large, range(first[large], first[large] + count))
        feed(small, range(first[small] + half, first[small] + 2 * half))
        return small.us_a_reading(), large.us_a_reading()

    def recordings(timed, parts):
        for part in parts:
            timed.recording(part)

    from_file = side_by_side(recordings, {small: FIRST_PART, large: FIRST_PART}, 1)
    first = {small: FIRST_MINUTE + TIMES * PART_MINUTES, large: FIRST_MINUTE + PART_MINUTES}
    for timed, minute in first.items():
        timed.live(range(minute, minute + LEAD_IN_STEPS))
        first[timed] += LEAD_IN_STEPS
    return mib, {"a step at a time": side_by_side(TimedEngine.live, first, 60), "from a file": from_file}


def in_the_daemon(broker, fleet, folder, steps):
    """Restore the fleet, then feed, scrape and checkpoint it at once."""
    topic = broker.create_topic(PARTITIONS)
    daemon = Daemon.run(config_for(broker, topic, folder, **fleet.config), folder.parent)
    with running(daemon) as start:
        feeder = Feeder(broker, topic, fleet, daemon, FIRST_MINUTE)
        cost = feeder.step_by_step(steps, probe=True)
        feeder.check()
        print(f"The daemon, restored and then fed {steps} steps, one every {SECONDS_A_STEP} s")
        figure("  peak memory", memory_mib("VmHWM", daemon.pid), "MiB", at_most=4_096)
    figure("  restoring, until ready", start.ready_s, "s")
    figure("  longest wait for a health route meanwhile", start.longest_wait_s, "s")
    figure("  CPU time for a reading", 1e6 * cost.cpu_s / steps / fleet.streams, "µs")
    figure("  checkpoints meanwhile", cost.checkpoints, at_least=2)
    figure("  slowest scrape", cost.slowest_scrape_s, "s")
    figure("  most input unread at a scrape", cost.most_unread / fleet.streams, "steps")
    figure("  longest pause of the event loop, of Kafka's 10 s timeout", 10 * cost.pause_s, "%", at_most=30)


def a_year():
    """Resident MiB and checkpoint bytes after 90 days, when the page's history has filled, and after 365."""
    engine, stored, sizes = YEAR_FLEET.new_engine(), {}, []
    for day in range(365):
        YEAR_FLEET.feed(engine, range(day * PARTS_A_DAY, (day + 1) * PARTS_A_DAY))
        engine.retest()
        engine.result_changes()
        stored |= {key: len(data or b"") for key, data in engine.changes().items()}
        stored = {key: size for key, size in stored.items() if size}
        if day + 1 in (90, 365):
            sizes.append((memory_mib("VmRSS"), sum(stored.values())))
    return sizes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=100_000)
    parser.add_argument("--steps", type=int, default=45, help="for the daemon; 0 leaves it out")
    parser.add_argument("--year", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    if sys.platform != "linux":
        skip("reads CPU time and memory from /proc")
    fleet = Fleet(max(options.pairs // (STREAMS * MONITORS), TIMES), MONITORS, MAX_LAG)
    with skipping(), tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "state"
        # Neither is timed, so they can share the machine.
        with ThreadPoolExecutor(1) as pool:
            year = options.year and pool.submit(in_own_process, a_year)
            homes, stored_bytes = in_own_process(save_full, fleet, folder)
        mib, costs = in_own_process(engine_costs, fleet, homes, folder)
        print(f"{fleet.pairs:,} full pairs: {fleet.streams:,} streams, {MONITORS} monitors, K = {MAX_LAG}")
        figure("  the engine's memory", mib, "MiB")
        figure("  memory a pair", 1_024 * mib / fleet.pairs, "KiB")
        figure("  on disk a pair, in both files together", stored_bytes / 1_024 / fleet.pairs, "KiB")
        for way, (small_us, large_us) in costs.items():
            figure(f"  {way}: CPU time a reading, with retests and reports", large_us, "µs")
            figure(f"  {way}: time over that of a tenth", TIMES * large_us / small_us, "x", at_most=11)
        if year:
            early, late = year.result()
            print(f"{YEAR_FLEET.pairs} pairs after a year, relative to three months")
            figure("  memory", late[0] / early[0], "x", at_most=1.05)
            figure("  checkpoint", late[1] / early[1], "x", at_most=1.05)
        if options.steps:
            with any_broker(Path(name)) as broker:
                in_the_daemon(broker, fleet, folder, options.steps)


if __name__ == "__main__":
    main()
