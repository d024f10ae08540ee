"""The pages' data as JSON."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eitestd.alerts.explain import explain
from eitestd.model.results import PairDetail, pair_json
from eitestd.model.status import Status
from eitestd.model.times import SECOND, format_time

MOST_VALUES = 1_000_000
"""As Python objects, the largest windows would take gigabytes."""


def pair_document(detail: PairDetail) -> dict[str, Any]:
    monitor = detail.monitor
    newest = slice(-max(MOST_VALUES // math.prod(detail.episodes.shape[1:]), 1), None)
    return {
        **pair_json(detail.pair),
        "explanation": explain(detail.pair, monitor),
        "kind": monitor.kind,
        "step_seconds": monitor.step / SECOND,
        "max_lag": monitor.max_lag,
        "labels": detail.labels,
        "event_times": [format_time(time_us) for time_us in detail.event_times_us[newest].tolist()],
        "episodes": _lists(detail.episodes[newest]),
        "placebos": _lists(detail.placebos[newest]),
        "pairwise": detail.pairwise.tolist(),
        "history": [
            {"time": format_time(time_us), "p_value": p_value, "evidence": evidence}
            for time_us, p_value, evidence in detail.trail
        ],
        "transitions": [
            {"time": format_time(time_us), "from": before, "to": after}
            for time_us, before, after in detail.changes
        ],
    }


def inputs_document(status: Status) -> dict[str, Any]:
    """A copy, so call it on the event loop and read the result anywhere."""
    partitions: dict[str, list[dict[str, int]]] = {topic: [] for topic in status.records}
    for (topic, partition), lag in sorted(status.lag.items()):
        partitions.setdefault(topic, []).append({"partition": partition, "lag_records": lag})
    newest_us = status.newest_time_us
    return {
        "waiting_for": status.waiting_for,
        "caught_up": status.caught_up,
        "problems": list(status.problems.values()),
        "newest_time": None if newest_us is None else format_time(newest_us),
        "matched": status.matched,
        "unmatched": status.unmatched,
        "topics": [
            {
                "topic": topic,
                "records": status.records[topic],
                "lag_records": sum(each["lag_records"] for each in partitions[topic]),
                "partitions": partitions[topic],
            }
            for topic in sorted(partitions)
        ],
        "missing_topics": list(status.missing_topics),
        "rejected": dict(status.rejected.most_common()),
        "recent_rejects": [
            {"seen": format_time(seen_us - seen_us % SECOND), "reason": reason, "fields": fields}
            for seen_us, reason, fields in reversed(status.recent_rejects)
        ],
    }


def _lists(episodes: NDArray[np.float64]) -> object:
    return (episodes[:, :, 0] if episodes.shape[2] == 1 else episodes).tolist()
