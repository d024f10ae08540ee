"""Categories, strings and graphs as numbers of a fixed width.

Features are hashed with signs (Weinberger et al. 2009), so the inner product of two vectors estimates the
kernel of the two values. Nothing is learnt or remembered: every process, now and after a restart, gives a
value the same vector. Checkpoints hold these vectors, so a change here must come with a new version of them.
"""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel

WIDTH = 64
"""The length of a string's or a graph's vector."""

_GRAM_BYTES = 3
_ROUNDS = 2
_BETWEEN_EDGES = re.compile(r"[,;\n]")
_BETWEEN_NODES = re.compile(r"<?--?>|--|\s")
_FORMS = 'write [["a", "b"], ["b", "c"]] or a-b, b-c'


def category_code(category: str | float) -> float:
    """A whole number under 2^24, which a float32 holds exactly. 2, 2.0 and "2" are one category.

    >>> category_code("heat") == category_code("heat") != category_code("cool")
    True
    """
    if not isinstance(category, str):
        category = repr(float(category) + 0.0).removesuffix(".0")
    return float(_hash(category) & 0xFFFFFF)


def string_features(text: str) -> Floats:
    """The counts of a text's three-byte substrings, whatever their case, scaled to length 1.

    This is the normalised spectrum kernel (Leslie, Eskin and Noble 2002).

    >>> full, again, other = map(string_features, ["disk 1 is full", "Disk 2 is full", "user logged in"])
    >>> bool(full @ again > 0.6 > full @ other)
    True
    """
    return _gram_features(np.frombuffer(f"\n{text.casefold()}\n\n".encode(errors="surrogatepass"), np.uint8))


def graph_features(edges: Iterable[Sequence[object]]) -> Floats:
    """The counts of an undirected graph's Weisfeiler-Lehman labels (Shervashidze et al. 2011).

    Nodes start alike, and in two rounds each takes a label made of its own and its neighbours'. That sees
    shape alone, so the nodes and edges are also counted by name: a mesh that reroutes into the same shape has
    changed. The order, direction and repetition of edges do not matter.

    >>> bool((graph_features([("a", "b"), ("b", "c")]) == graph_features([("c", "b"), ("a", "b")])).all())
    True
    """
    nodes: dict[str, int] = {}
    links = set()
    for edge in edges:
        a, b = nodes.setdefault(str(edge[0]), len(nodes)), nodes.setdefault(str(edge[1]), len(nodes))
        links.add((a, b) if a < b else (b, a))
    names = np.array([_hash(name) for name in nodes], dtype=np.int64)
    return _subtree_features(names, np.array(list(links), dtype=np.int64).reshape(-1, 2))


def _hash(text: str) -> int:
    digest = blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@kernel
def _gram_features(data: NDArray[np.uint8]) -> Floats:
    features = np.zeros(WIDTH, np.float64)
    gram = 0
    for i in range(len(data)):
        gram = (gram << 8 | data[i]) & ((1 << 8 * _GRAM_BYTES) - 1)
        if i + 1 >= _GRAM_BYTES:
            _count(features, gram)
    squares = 0.0
    for feature in features:
        squares += feature * feature
    for i in range(WIDTH):
        features[i] /= math.sqrt(max(squares, 1.0))
    return features


@kernel
def _subtree_features(names: Ints, links: Ints) -> Floats:
    features = np.zeros(WIDTH, np.float64)
    for name in names:
        _count(features, name)
    for link in range(len(links)):
        _count(features, _mix(names[links[link, 0]]) + _mix(names[links[link, 1]]))
    labels = np.zeros(len(names), np.int64)
    for round_ in range(_ROUNDS):
        # A sum of hashes is a hash of the multiset, with no sorting.
        neighbours = np.zeros(len(names), np.int64)
        for link in range(len(links)):
            a, b = links[link, 0], links[link, 1]
            neighbours[a] += _mix(labels[b] + 1)
            neighbours[b] += _mix(labels[a] + 1)
        for node in range(len(names)):
            labels[node] = _mix(_mix(labels[node] + round_) ^ neighbours[node])
            _count(features, labels[node])
    return features


@kernel
def _count(features: Floats, label: int) -> None:
    mixed = _mix(label)
    features[mixed & (WIDTH - 1)] += 1.0 if mixed < 0 else -1.0


@kernel
def _mix(label: int) -> int:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = np.uint64(label) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


def edges_of(graph: Any) -> list[tuple[str, str]]:
    """The edges of a graph, or a ValueError.

    It may be pairs of nodes (a third item, such as a weight, is ignored), objects with a `source`
    and a `target`, either of those under `edges` or `links`, a NetworkX graph, JSON, or plain text.

    >>> edges_of('[["hub", 7], {"source": "hub", "target": "lamp"}]')
    [('hub', '7'), ('hub', 'lamp')]
    >>> edges_of("a-b, hub-1 -> lamp-2")
    [('a', 'b'), ('hub-1', 'lamp-2')]
    """
    if isinstance(graph, str):
        graph = _parse(graph)
    if isinstance(graph, Mapping):
        graph = graph.get("edges", graph.get("links"))
    graph = getattr(graph, "edges", graph)
    if isinstance(graph, str) or not isinstance(graph, Iterable):
        raise ValueError(f"a graph must be a list of edges; {_FORMS}")
    return [_ends(edge) for edge in graph]


def _parse(text: str) -> Any:
    if text.lstrip().startswith(("[", "{")):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise ValueError(f"the edge list is not valid JSON; {_FORMS}") from None
    edges = [[node for node in _BETWEEN_NODES.split(edge) if node] for edge in _BETWEEN_EDGES.split(text)]
    edges = [[node for node in edge if node != "-"] if len(edge) > 1 else edge for edge in edges]
    edges = [edge[0].split("-") if len(edge) == 1 else edge for edge in edges if edge]
    for edge in edges:
        if len(edge) != 2 or not all(edge):
            raise ValueError(f"{' '.join(edge)[:60]!r} is not two nodes; {_FORMS}")
    return edges


def _ends(edge: Any) -> tuple[str, str]:
    try:
        if isinstance(edge, Mapping):
            return str(edge["source"]), str(edge["target"])
        if not isinstance(edge, str):
            first, second, *rest = edge
            if len(rest) <= 1:  # a longer row is likely an adjacency matrix's
                return str(first), str(second)
    except (KeyError, TypeError, ValueError, RecursionError):
        pass
    raise ValueError(f"an edge must be two nodes; {_FORMS}")
