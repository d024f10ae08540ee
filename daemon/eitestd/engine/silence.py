"""What happens when a site's rows stop, so that its clock no longer moves by itself."""

import numpy as np

from eitestd.engine.arrays import NEVER, Floats, Ints, Mask
from eitestd.engine.fleet import Fleet
from eitestd.engine.presence import patience_steps
from eitestd.model.results import Transition
from eitestd.model.times import DAY, MINUTE, SECOND

# A pause shorter than this is a producer between batches.
_SHORTEST_SILENCE_US = 5 * SECOND
# However short the steps, a whole site that pauses for less is a restart or a network blip.
_SITE_PAUSE_US = 5 * MINUTE
# A value is held without limit, but not on the word of a site that has said nothing at all for this long.
_SITE_GONE_US = DAY


class SilenceTimer:
    """How long each site has sent no reading, on a clock that the caller supplies."""

    def __init__(self) -> None:
        self._heard_at_s: Floats = np.empty(0)

    def update(self, heard: Mask, now_s: float) -> Ints:
        """Each site's silence in microseconds, given which were heard since the last call."""
        self._heard_at_s = np.append(self._heard_at_s, np.full(len(heard) - len(self._heard_at_s), now_s))
        self._heard_at_s[heard] = now_s
        return ((now_s - self._heard_at_s) * SECOND).astype(np.int64)


def newest_waiting_reading_us(fleet: Fleet, before_us: Ints) -> Ints:
    """By site, the time of the newest reading that waits and is before the site's `before_us`."""
    rows = fleet.waiting.rows
    sites = fleet.sites_of(rows)
    chosen = fleet.are_readings(rows) & (rows.times_us < before_us[sites])
    newest = np.full(len(before_us), NEVER)
    np.maximum.at(newest, sites[chosen], rows.times_us[chosen])
    return newest


def close_silent_sites(
    fleet: Fleet, readings_us: Ints, now_us: Ints, silent_us: Ints, credible_us: Ints
) -> list[Transition]:
    """Finish the last episodes of sites that have been silent too long, and make their pairs stale.

    Steps after those episodes stay open, so a gateway that was cut off can still deliver them.
    """
    monitor = fleet.monitor
    counts = (silent_us >= _SITE_PAUSE_US) | (monitor.stale_after is not None)
    presumed_us = np.maximum(now_us, readings_us + silent_us * counts) - monitor.lateness
    overdue = presumed_us - readings_us > patience_steps(monitor) * monitor.step
    is_silent = overdue & (silent_us >= _SHORTEST_SILENCE_US) & (readings_us != NEVER)
    sites = [site for site in np.flatnonzero(is_silent).tolist() if site in fleet.watches]
    if not sites:
        return []
    last_us = np.maximum(readings_us, newest_waiting_reading_us(fleet, credible_us))
    until_us = np.full(len(now_us), NEVER)
    for site in sites:
        until_us[site] = last_us[site] + monitor.step
        if fleet.watches[site].holds:
            until_us[site] = max(until_us[site], now_us[site] - monitor.lateness)
    transitions = fleet.close(until_us)
    for site in sites:
        cutter = fleet.watches[site].cutter
        # Only an episode that began while readings came: events may go on for ever.
        if cutter.open_until is not None and cutter.open[-1] * monitor.step <= last_us[site]:
            until_us[site] = cutter.open_until * monitor.step
    transitions += fleet.close(until_us)
    for site in sites:
        step = int(presumed_us[site]) // monitor.step
        is_long = monitor.stale_after is not None or silent_us[site] > _SITE_GONE_US
        is_gone = is_long and now_us[site] <= last_us[site]
        transitions += fleet.watches[site].notice_silence(step, is_gone)
    return transitions


def close_all_sites(fleet: Fleet, now_us: Ints, credible_us: Ints) -> list[Transition]:
    """The input has ended: close every step that it reached, and the episodes that are still open."""
    last_us = np.maximum(now_us, newest_waiting_reading_us(fleet, credible_us))
    transitions = fleet.close(last_us + fleet.monitor.step)
    for watch in fleet.watches.values():
        transitions += watch.cut_episodes()
    return transitions
