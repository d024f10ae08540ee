"""What each stream of a recording looks like."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eitestd.files.recording import Recording, by_source
from eitestd.model.batch import Batch
from eitestd.stats.encodings import edges_of
from eitestd.stats.options import Kind

_MOST_CATEGORIES = 32
_TEXTS_TO_SAMPLE = 2_000
_FEWEST_COUNTER_RISES = 20


@dataclass(frozen=True)
class Profile:
    kind: Kind
    interval_us: int | None
    """The usual time between two readings; None with under two."""
    change_only: bool
    is_binary: bool
    """Only 0 and 1, or off and on."""
    has_words: bool
    is_mostly_runs: bool
    """Most of its 1s follow another."""
    is_cumulative: bool


def profile_streams(recording: Recording) -> dict[str, Profile]:
    """By name, over all sites and files. Streams that hold only gaps are left out."""
    pieces = defaultdict(list)
    for part in recording.parts:
        for (_, name, is_event), rows in by_source(part):
            if not is_event:
                pieces[name].append(rows)
    return {name: found for name, rows in pieces.items() if (found := _profile(rows))}


def _profile(pieces: Sequence[Batch]) -> Profile | None:
    numbers = np.concatenate([piece.values[np.isfinite(piece.values)] for piece in pieces])
    words = [
        text
        for piece in pieces
        if piece.texts is not None
        for text in piece.texts[np.isnan(piece.values)]
        if text
    ]
    if not len(numbers) and not words:
        return None
    intervals = np.concatenate([np.diff(piece.times_us) for piece in pieces])
    intervals = intervals[intervals > 0]
    changes = np.diff(numbers)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    is_one = numbers == 1
    is_binary = bool((is_one | (numbers == 0)).all())
    has_words = any(piece.texts is not None for piece in pieces)
    # A thermostat that is mostly "off", and sometimes "heat", is no number.
    is_number = not words or (len(numbers) > len(words) and not (is_binary and _has_switches(pieces)))
    return Profile(
        kind="number" if is_number else _kind_of_text(words[:: 1 + len(words) // _TEXTS_TO_SAMPLE]),
        interval_us=int(np.quantile(intervals, 0.5, method="lower")) if len(intervals) else None,
        change_only=any(piece.change_only for piece in pieces),
        is_binary=is_number and is_binary,
        has_words=has_words,
        is_mostly_runs=bool(2 * (is_one[1:] & is_one[:-1]).sum() > is_one.sum()),
        is_cumulative=is_number
        and rises >= _FEWEST_COUNTER_RISES
        and 100 * falls < rises + 100 * (len(pieces) - 1),
    )


def _has_switches(pieces: Sequence[Batch]) -> bool:
    return any(piece.texts is not None and piece.texts[np.isfinite(piece.values)].any() for piece in pieces)


def _kind_of_text(sample: list[str]) -> Kind:
    different = set(sample)
    # One bare "a-b" is more likely a mode such as heat-cool than a graph.
    lists = [text for text in different if text.startswith(("[", "{")) or ("-" in text and "," in text)]
    if 2 * len(lists) > len(different) and 10 * sum(map(_is_graph, different)) >= 9 * len(different):
        return "graph"
    return "category" if len(different) <= _MOST_CATEGORIES else "string"


def _is_graph(text: str) -> bool:
    try:
        edges_of(text)
    except ValueError:
        return False
    return True
