"""Readings of every kind as rows of numbers, which is all that the grid and the verdicts handle."""

import math
from functools import lru_cache

import numpy as np

from eitestd.engine.arrays import Floats, Mask
from eitestd.engine.rows import Rows
from eitestd.stats.edges import edges_of
from eitestd.stats.encodings import WIDTH, category_code, graph_features, string_features
from eitestd.stats.options import Kind

_MOST_LABELS = 256
_LONGEST_LABEL = 80


def width_of(kind: Kind) -> int:
    """Numbers a step for one stream."""
    return WIDTH if kind in ("string", "graph") else 1


def as_texts(rows: Rows) -> list[str | None]:
    """Each reading as text, a number as it is written; None for a gap."""
    return [
        text if text is not None or not math.isfinite(value) else repr(value + 0.0).removesuffix(".0")
        for text, value in zip(rows.text_column().tolist(), rows.values.tolist(), strict=True)
    ]


def unreadable(kind: Kind, rows: Rows) -> Mask:
    """The readings that are neither a gap nor a value of this kind."""
    if kind == "graph":
        return np.array(
            [text is not None and _graph(text) is None for text in as_texts(rows)], dtype=np.bool_
        )
    if kind in ("category", "string") or rows.texts is None:
        return np.zeros(len(rows), np.bool_)
    mask: Mask = np.isnan(rows.values) & rows.texts.astype(np.bool_)
    return mask


def encode(kind: Kind, rows: Rows, labels: list[str]) -> Floats:
    """(readings, width), NaN for a gap. Adds new categories to `labels`, which names them for people."""
    if kind in ("number", "vector"):
        return rows.values.reshape(-1, 1)
    texts = as_texts(rows)
    encoded = np.full((len(rows), width_of(kind)), np.nan)
    known = {text: _features(kind, text) for text in dict.fromkeys(texts) if text is not None}
    for row, text in enumerate(texts):
        if text is not None and (features := known[text]) is not None:
            encoded[row] = features
    if kind == "category":
        labels += [text for text in known if text not in labels and len(text) <= _LONGEST_LABEL]
        del labels[_MOST_LABELS:]
    return encoded


def numbered(codes: Floats, labels: list[str]) -> tuple[Floats, tuple[str, ...]]:
    """Category codes as 0, 1, 2 ..., and the name of each number."""
    names = {category_code(label): label for label in labels}
    present = ~np.isnan(codes)
    found, where = np.unique(codes[present], return_inverse=True)
    shown = [names.get(code, "(other)") for code in found.tolist()]
    order = sorted(set(shown))
    numbers = np.full_like(codes, np.nan)
    numbers[present] = np.array([order.index(name) for name in shown], dtype=np.float64)[where]
    return numbers, tuple(order)


def _features(kind: Kind, text: str) -> Floats | float | None:
    if kind == "category":
        return category_code(text)
    return string_features(text) if kind == "string" else _graph(text)


@lru_cache(maxsize=64)
def _graph(text: str) -> Floats | None:
    try:
        return graph_features(edges_of(text))
    except ValueError:
        return None
