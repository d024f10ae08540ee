"""False alarms, and how soon coupling is found and lost, on real recordings through the engine."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

import eitestd
from benchmarks.common import data_file, figure, household, laundry_events, onsets
from benchmarks.streams import random_events
from benchmarks.verdicts_replay import alerts

DAY, WEEK = 1_440, 10_080
WHOLE_HOUSE = ("Global_active_power", "Global_intensity", "Voltage", "Global_reactive_power")
STARTS = 24
SWAP_EVENTS = 64
EVENTS_AFTER_SWAP = 120


def kitchen_events():
    return onsets(household().streams["Sub_metering_1"], above=10, quiet_steps=60)


def ampds():
    files = {"water": "Water_WHW", "gas": "NaturalGas_FRG"}
    return {
        name: pd.read_csv(data_file(f"ampds2/{file}.csv.xz"))["avg_rate"].to_numpy(float)
        for name, file in files.items()
    }


def states(found):
    return [alert.state for alert in found]


def false_alarms():
    meters = ampds()
    recordings = [
        ("household, laundry", household().streams, laundry_events(), (1, 2, 3, 5, 8, 13, 21, 34, 52, 70)),
        ("household, kitchen", household().streams, kitchen_events(), (1, 4, 26)),
        ("AMPds, water drawn", meters, onsets(meters["water"], above=5, quiet_steps=60), (1, 26)),
    ]
    all_events = all_alarms = 0
    for name, streams, has_event, shifts in recordings:
        pair_events = alarms = 0
        for weeks in shifts:
            steps = np.flatnonzero(np.roll(has_event[: len(has_event) // WEEK * WEEK], weeks * WEEK))
            pair_events += len(steps) * len(streams)
            alarms += sum(states(each).count("coupled") for each in alerts(streams, steps).values())
        figure(f"{name}: false alerts in {pair_events:,} pair-events", alarms, at_most=pair_events // 10_000)
        all_events, all_alarms = all_events + pair_events, all_alarms + alarms
    figure("false alerts per 10,000 pair-events", all_alarms / all_events * 10_000, at_most=1)


def delays(stream, has_event, faults, swap_events=SWAP_EVENTS, **settings):
    """By fault: the median events until found, and from the fault until lost, and the false losses."""
    series, steps = household().streams[stream], np.flatnonzero(has_event)
    count = swap_events + EVENTS_AFTER_SWAP
    rows = {name: [] for name in faults}
    for first in np.linspace(steps.searchsorted(182 * DAY), len(steps) - count - 1, STARTS).astype(int):
        events = steps[first : first + count]
        start, stop = events[0] - 3 * WEEK, events[-1] + 61
        swap = (events[swap_events - 1] + 61 + events[swap_events]) // 2
        streams = {
            name: np.r_[series[start:swap], fault(series, swap, stop)] for name, fault in faults.items()
        }
        for name, found in alerts(streams, events - start, **settings).items():
            losses = [alert.events - swap_events for alert in found if alert.state == "lost"]
            lost = min((events for events in losses if events > 0), default=np.inf)
            rows[name].append((found[0].events if found else np.inf, lost, sum(each <= 0 for each in losses)))
    return {name: (*np.median(each, axis=0)[:2], np.sum(each, axis=0)[2]) for name, each in rows.items()}


def swapped(series, start, stop):
    return series[start - 182 * DAY : stop - 182 * DAY]


def stuck(series, start, stop):
    return np.full(stop - start, np.nanmedian(series))


def noise(series, start, stop):
    return np.random.default_rng(start).normal(np.nanmean(series), np.nanstd(series), stop - start)


def found_and_lost():
    power, laundry, swap = WHOLE_HOUSE[0], laundry_events(), {"swapped": swapped}
    by_fault = delays(power, laundry, swap | {"stuck": stuck, "replaced by noise": noise})
    found, lost, false_losses = by_fault["swapped"]
    figure(f"whole-house power, {STARTS} starts: found after a median of", found, "events", at_most=12)
    figure("  lost before the fault", false_losses, "times", at_most=0)
    for name, (_, events, _) in by_fault.items():
        figure(f"  {name} after {SWAP_EVENTS} events: lost after", events, "events", at_most=7)
    figure("  swapped after 20 events: lost after", delays(power, laundry, swap, 20)["swapped"][1], "events")
    by_p_value = delays(power, laundry, swap, verdict={"rule": "p_value"})["swapped"]
    figure("  p-value rule: found after", by_p_value[0], "events")
    figure("  p-value rule: swapped, lost after", by_p_value[1], "events")
    figure("  events to a loss, sequential over p-value rule", lost / by_p_value[1], "x", at_most=0.25)
    others = [("voltage", "Voltage", laundry), ("whole-house power, kitchen events", power, kitchen_events())]
    for name, stream, has_event in others:
        found, lost, _ = delays(stream, has_event, swap)["swapped"]
        figure(f"{name}: found after", found, "events")
        figure("  swapped: lost after", lost, "events")


def untouched():
    streams = {name: household().streams[name] for name in WHOLE_HOUSE}
    for event, has_event in (("laundry", laundry_events()), ("kitchen", kitchen_events())):
        for name, found in alerts(streams, np.flatnonzero(has_event)).items():
            coupled_at = found[0].events if found else np.inf
            figure(f"two years, {event}, {name}: coupled at event", coupled_at, at_most=has_event.sum())
            figure("  lost", states(found).count("lost"), "times", at_most=0)


def office():
    """Someone enters after ten empty minutes. The three files follow one another, with gaps between."""
    files = (data_file(f"occupancy/{name}.txt") for name in ("datatest", "datatraining", "datatest2"))
    table = pd.concat(pd.read_csv(file, parse_dates=["date"]) for file in files)
    table = table.groupby(table.pop("date").dt.round("min")).mean().asfreq("min")
    steps = np.flatnonzero(onsets(table.pop("Occupancy").to_numpy(), above=0, quiet_steps=10))
    for name, found in alerts({name: table[name].to_numpy() for name in table}, steps, max_lag=30).items():
        told = ", ".join(f"{alert.state} at event {alert.events}" for alert in found)
        print(f"office, {len(steps)} arrivals, {name}: {told or 'no alert'}")


def long_step(seed):
    rng = np.random.default_rng(seed)
    events = random_events(rng, 8_192, 128)
    return rng.normal(size=8_192) + 3 * (np.convolve(events, np.ones(60))[:8_192] > 0), events


def simulated():
    """The paper's setting: events at random among 8,192 steps, K = 32."""
    models = [
        ("a 3-sigma step that lasts 60 steps", long_step, 100, 95),
        ("impact in mean", eitestd.mean_impact, 100, None),
        ("impact in variance", eitestd.variance_impact, 100, None),
        ("impact in tails", eitestd.tail_impact, 20, None),
        ("impact in tails, over 65,536 steps", partial(eitestd.tail_impact, 65_536), 20, None),
    ]
    for name, model, runs, target in models:
        recordings = (model(seed=seed) for seed in range(runs))
        outcomes = [alerts({"x": x}, np.flatnonzero(events), max_lag=32)["x"] for x, events in recordings]
        found = [each[0].events for each in outcomes if each]
        figure(f"{name}: found in {runs} runs", len(found), "times", at_least=target)
        if found:
            figure("  after a median of", np.median(found), "events")
            figure("  lost", sum(states(each).count("lost") for each in outcomes), "times")


PARTS = {part.__name__: part for part in (false_alarms, found_and_lost, untouched, office, simulated)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    only = parser.parse_args().only
    for part in [PARTS[only]] if only else PARTS.values():
        part()


if __name__ == "__main__":
    main()
