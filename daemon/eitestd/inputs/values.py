"""Values as sensors report them, to a reading's number and text."""

import math
import re

GAP_WORDS = frozenset({"", "unavailable", "unknown", "null", "nan", "inf", "infinity"})
SWITCH_WORDS = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0}

_GAP = (math.nan, None)
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?")


def parse_value(value: object) -> tuple[float, str | None]:
    """The number (NaN if it has none) and the text of a reading. With neither, the reading is a gap."""
    if value is None:
        return _GAP
    if isinstance(value, bool):
        return float(value), "true" if value else "false"
    if isinstance(value, int | float):
        return _finite(value), None
    if not isinstance(value, str):
        raise ValueError("the value is not a number, a boolean or a string")
    word = value.strip().lower()
    if _NUMBER.fullmatch(word):
        return _finite(word), None
    if word.lstrip("+-") in GAP_WORDS:
        return _GAP
    return SWITCH_WORDS.get(word, math.nan), value


def _finite(value: float | str) -> float:
    try:
        number = float(value)
    except OverflowError:
        return math.nan
    return number if math.isfinite(number) else math.nan
