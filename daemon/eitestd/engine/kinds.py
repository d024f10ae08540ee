"""Readings of every kind as rows of numbers, which is all that the grid and the verdicts handle."""

import math
from functools import lru_cache

import numpy as np

from eitestd.engine.arrays import Floats, Ints, Mask
from eitestd.engine.waiting import Rows
from eitestd.stats.encodings import WIDTH, category_code, edges_of, graph_features, string_features
from eitestd.stats.options import Kind

# What a row can be read as, and what a reader takes. They are sets of flags.
NUMBER, TEXT, GRAPH = 1, 2, 4
READ_AS: dict[Kind, int] = {
    "number": NUMBER,
    "vector": NUMBER,
    "category": TEXT,
    "string": TEXT,
    "graph": GRAPH,
}


def width_of(kind: Kind) -> int:
    """Numbers a step for one series."""
    return WIDTH if kind in ("string", "graph") else 1


def as_texts(rows: Rows) -> list[str | None]:
    """Each reading as text, a number as it is written; None for a gap."""
    return [
        text if text is not None or not math.isfinite(value) else repr(value + 0.0).removesuffix(".0")
        for text, value in zip(rows.text_column().tolist(), rows.values.tolist(), strict=True)
    ]


def readable_as(rows: Rows, may_be_graph: Mask) -> Ints:
    """Each reading's flags. A gap has none."""
    flags: Ints = np.isfinite(rows.values) * (NUMBER | TEXT)
    if rows.texts is not None:
        flags |= rows.texts.astype(np.bool_) * TEXT
    if may_be_graph.any():
        texts = as_texts(rows[may_be_graph])
        flags[may_be_graph] |= [GRAPH * (text is not None and _graph(text) is not None) for text in texts]
    return flags


def encode(kind: Kind, texts: list[str | None]) -> Floats:
    """(readings, width) for a category, string or graph, with NaN for a gap."""
    numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    encoded = np.full((len(numbers), width_of(kind)), np.nan)
    for text, number in numbers.items():
        if text is not None and (features := _features(kind, text)) is not None:
            encoded[number] = features
    return encoded[list(map(numbers.__getitem__, texts))]


def numbered(codes: Floats, labels: tuple[str, ...]) -> tuple[Floats, tuple[str, ...]]:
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
