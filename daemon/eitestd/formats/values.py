"""Values as sensors report them, to a reading's number and text."""

import json
import math
import re
from datetime import date, time
from uuid import UUID

GAP_WORDS = frozenset({"", "unavailable", "unknown", "null", "nan", "inf", "infinity"})
SWITCH_WORDS = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0}

_DECIMAL_BYTES = 512
_GAP = (math.nan, None)
_NUMBER = re.compile(r"[+-]?([0-9]++(\.[0-9]*+)?|\.[0-9]++)(e[+-]?[0-9]++)?")


def parse_value(value: object) -> tuple[float, str | None]:
    """The number (NaN if it has none) and the text of a reading. With neither, the reading is a gap."""
    if isinstance(value, str):
        if value.replace(".", "", 1).isdigit() and value.isascii() and len(value) < 300:
            return float(value), None  # Most texts are this.
        word = value.strip().lower()
        if _NUMBER.fullmatch(word):
            return _finite(word), None
        if word.lstrip("+-") in GAP_WORDS:
            return _GAP
        # Half of a surrogate pair, as a cut-off emoji leaves, is text that no output could write.
        text = value if value.isascii() else value.encode(errors="replace").decode()
        return SWITCH_WORDS.get(word, math.nan), text
    if isinstance(value, bool):
        return float(value), "true" if value else "false"
    if isinstance(value, int | float):
        return _finite(value), None
    if value is None:
        return _GAP
    if isinstance(value, date | time | UUID):
        return math.nan, str(value)
    if (edges := edge_list(value)) is not None:
        return math.nan, edges
    raise ValueError('the value is not a number, a boolean, a string or an edge list such as [["a","b"]]')


def edge_list(value: object) -> str | None:
    """A graph as JSON pairs of nodes, or None if the value is no graph.

    A graph is a list of pairs, or of objects with `source` and `target`, bare or under `edges` or `links`.
    """
    if isinstance(value, dict):
        value = value.get("edges", value.get("links"))
    if not isinstance(value, list):
        return None
    pairs = []
    for edge in value:
        ends = [edge.get("source"), edge.get("target")] if isinstance(edge, dict) else edge
        if not isinstance(ends, list) or len(ends) not in (2, 3):  # the third is a weight
            return None
        if any(type(node) not in (str, int) for node in ends[:2]):
            return None
        pairs.append(ends[:2])
    return json.dumps(pairs, separators=(",", ":"))


def scaled_decimal(unscaled: bytes, scale: int) -> float:
    """A decimal as Avro and Kafka Connect write it: a big-endian integer, divided by 10 to the `scale`."""
    if len(unscaled) > _DECIMAL_BYTES:
        return math.nan
    return float(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def _finite(value: float | str) -> float:
    try:
        number = float(value)
    except OverflowError:
        return math.nan
    return number if math.isfinite(number) else math.nan
