"""Where an event's placebo episodes begin: moments at which it could as well have happened.

No choice here looks at the stream, so none can favour the real episode. A kernel fills or changes a row of
`starts`, in which NEVER stands for no placebo.
"""

from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER, Ints, first_from
from eitestd.model.times import DAY, HOUR
from eitestd.stats.compiled import kernel
from eitestd.stats.encodings import WIDTH

PLACEBOS = 19
EARLIER_PLACEBOS = 29
_STRIDES_IN_EPISODE = 4
_FREQUENT_EVENTS_A_DAY = 8

_USUAL_STEPS = 16_384
_MOST_VALUES = 262_144


class Placebos(NamedTuple):
    length: int
    stride: int
    day_steps: int
    hour_steps: int
    is_daily: bool
    follows_clocks: bool
    seasons: Ints
    """In steps before the event. Empty also where not one season fits in the history."""
    history_steps: int


def placebos_of(monitor: Monitor) -> Placebos:
    length, season_us = monitor.max_lag + 1, monitor.season or 0
    stride = -(-length // _STRIDES_IN_EPISODE)
    width = {"vector": len(monitor.streams), "string": WIDTH, "graph": WIDTH}.get(monitor.kind, 1)
    most_steps = _MOST_VALUES // width
    nearby_steps = (EARLIER_PLACEBOS + 2 * _STRIDES_IN_EPISODE) * (stride + 1)
    # A season of one step or less is no rhythm on this grid.
    counts = range(1, PLACEBOS + 1) if season_us > monitor.step else ()
    shifts = [round(count * season_us / monitor.step) for count in counts]
    seasons = [each for each in shifts if each + nearby_steps <= most_steps]
    wanted_steps = max(max(seasons, default=0) + nearby_steps, _USUAL_STEPS)
    return Placebos(
        length,
        stride,
        day_steps=min(season_us, DAY) // monitor.step,
        hour_steps=HOUR // monitor.step,
        is_daily=season_us == DAY,
        follows_clocks=season_us % DAY == 0 and HOUR % monitor.step == 0,
        seasons=np.array(seasons, np.int64),
        history_steps=max(min(wanted_steps, most_steps), 2 * nearby_steps),
    )


@lru_cache(maxsize=4096)
def draw_at(step: int) -> int:
    """A random number that a replay, a restart and another instance all draw alike.

    Its lowest bit lengthens the stride: of two strides, one misses the events of any fixed schedule. The
    rest is the event's place in its row.
    """
    digest = blake2b(step.to_bytes(8, "big", signed=True), digest_size=8).digest()
    return int.from_bytes(digest) % (2 * (PLACEBOS + 1))


@kernel
def around(placebos: Placebos, step: int, draw: int, starts: Ints) -> int:
    """A row of moments in which the event has a random place, rising. Returns the row's last moment.

    In a random place, the event's rank is uniform however the stream drifts or depends on its past. As the
    last of the row, it would rank first on every upward trend.
    """
    stride, own_place = placebos.stride + draw % 2, draw // 2
    for i in range(len(starts)):
        starts[i] = step + stride * (i - own_place + (i >= own_place)) if i < PLACEBOS else NEVER
    return step + stride * (PLACEBOS - own_place)


@kernel
def before(placebos: Placebos, step: int, draw: int, span_steps: int, starts: Ints) -> int:
    """A row of moments up to the event, whose episodes are over when its own is, over at least a span."""
    stride = max(placebos.stride + draw % 2, span_steps // (EARLIER_PLACEBOS + 1))
    for i in range(EARLIER_PLACEBOS):
        starts[i] = step + stride * (i - EARLIER_PLACEBOS)
    return step


@kernel
def in_earlier_seasons(placebos: Placebos, step: int, events: Ints, starts: Ints) -> None:
    """The same time in earlier seasons. A rhythm that stream and event share is in these too."""
    count = len(placebos.seasons)
    for i in range(len(starts)):
        starts[i] = step - placebos.seasons[i] if i < count else NEVER
    if placebos.follows_clocks:
        _by_local_clock(placebos.hour_steps, events, starts, count)
    if placebos.is_daily:
        _on_like_days(placebos.hour_steps, events, starts, count)


@kernel
def _by_local_clock(hour: int, events: Ints, starts: Ints, count: int) -> None:
    """Where events kept to a time an hour off, the clocks have changed since, and the placebos follow."""
    within, earlier, later = hour // 4, 0, 0
    for i in range(count):
        earlier += _has_event(events, starts[i] - hour, within)
        later += _has_event(events, starts[i] + hour, within)
    for i in range(count):
        for change, fits in ((0, count), (-hour, earlier), (hour, later)):
            if 3 * fits > count and _has_event(events, starts[i] + change, within):
                starts[i] += change
                break


@kernel
def _on_like_days(hour: int, events: Ints, starts: Ints, count: int) -> None:
    """For an event that is a habit at this time of this weekday, only the weekdays with that habit."""
    habits = 0  # a bit for each weekday, the event's own first
    for i in range(count):
        habits |= _has_event(events, starts[i], hour) << (i + 1) % 7
    for i in range(count):
        if habits & 1 and not habits >> (i + 1) % 7 & 1:
            starts[i] = NEVER


@kernel
def beside_events(placebos: Placebos, draw: int, events: Ints, starts: Ints) -> None:
    """Seasonal placebos that are themselves events move aside, late and early in turn."""
    aside = placebos.stride + draw % 2
    for i in range(len(starts)):
        if starts[i] != NEVER:
            starts[i] += aside * _has_event(events, starts[i], 0)
            aside = -aside
    clear_of_events(events, 0, starts)


@kernel
def clear_of_events(events: Ints, within: int, starts: Ints) -> None:
    """Drop the placebos that are at most `within` steps from an event."""
    for i in range(len(starts)):
        if _has_event(events, starts[i], within):
            starts[i] = NEVER


@kernel
def are_frequent(placebos: Placebos, step: int, events: Ints, first_step: int) -> bool:
    """Whether events came too often in the last day, or since `first_step`, to wait for seasons."""
    # Nearby placebos can stand in for seasonal ones only if they lie in one part of the day.
    if 2 * PLACEBOS * placebos.stride > placebos.day_steps:
        return False
    span_steps = min(placebos.day_steps, step - first_step)
    count = count_before(events, step + 1) - count_before(events, step + 1 - span_steps)
    return count * placebos.day_steps >= _FREQUENT_EVENTS_A_DAY * span_steps


@kernel
def neighbours(placebos: Placebos, step: int, events: Ints) -> int:
    """How many events lie among the placebos just before `step`."""
    return count_before(events, step) - count_before(events, step - EARLIER_PLACEBOS * placebos.stride)


@kernel
def _has_event(events: Ints, step: int, within: int) -> bool:
    index = count_before(events, step - within)
    return index < len(events) and events[index] <= step + within


@kernel
def count_before(events: Ints, step: int) -> int:
    return first_from(events, 0, len(events), step)
