"""An edge list from the ways that a graph is written down."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

_BETWEEN_EDGES = re.compile(r"[,;\n]")
_BETWEEN_NODES = re.compile(r"<?--?>|--|\s")
_FORMS = 'write [["a", "b"], ["b", "c"]] or a-b, b-c'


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
