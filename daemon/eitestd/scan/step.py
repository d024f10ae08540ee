"""A step that suits the readings."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median_high

import numpy as np

from eitestd.files.recording import Recording
from eitestd.model.batch import Batch
from eitestd.model.times import DAY, HOUR, MILLISECOND, MINUTE, SECOND
from eitestd.scan.profile import Profile

_ROUND_STEPS = (
    *(n * MILLISECOND for n in (1, 2, 4, 5, 10, 20, 25, 40, 50, 100, 200, 250, 500)),
    *(n * unit for unit in (SECOND, MINUTE) for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
    *(n * HOUR for n in (1, 2, 3, 4, 6, 8, 12)),
    DAY,
)
_JITTER = 0.1
"""How far, as a share of the step, a regular sensor's clock wanders."""


def infer_step(streams: Sequence[Profile], event_stream: Profile | None) -> int:
    """The round duration that holds the streams' usual interval, and that of the stream behind the event.

    An onset needs its previous step present, so the event's stream must not be slower than the step.
    """
    interval_us = median_high([each.interval_us for each in streams if each.interval_us] or [MINUTE])
    if event_stream and event_stream.interval_us and not event_stream.change_only:
        interval_us = max(interval_us, event_stream.interval_us)
    least_us = interval_us * (1 - _JITTER / 2)
    return next((step for step in _ROUND_STEPS if step >= least_us), round(interval_us / DAY) * DAY)


def without_jitter(recording: Recording, step_us: int) -> Recording | None:
    """Readings meant for the start of each step, moved there; None if none comes early.

    Readings at 14:19:00, 14:19:59 and 14:21:00 would otherwise leave 14:20 empty.
    """
    parts = [_rounded(part, step_us) for part in recording.parts]
    is_moved = any(new is not old for new, old in zip(parts, recording.parts, strict=True))
    return replace(recording, parts=parts) if is_moved else None


def _rounded(part: Batch, step_us: int) -> Batch:
    if part.change_only or any(is_event for _, _, is_event in part.sources):
        return part
    nearest_us = (part.times_us + step_us // 2) // step_us * step_us
    errors_us = part.times_us - nearest_us
    is_jittery = (
        (errors_us < 0).any() and (errors_us >= 0).any() and np.abs(errors_us).max() <= _JITTER * step_us
    )
    return replace(part, times_us=nearest_us) if is_jittery else part
