"""A pair as JSON."""

import dataclasses
from typing import Any

from eitestd.model.results import PairResult
from eitestd.model.times import format_time

_FIELDS = [field.name for field in dataclasses.fields(PairResult) if field.name != "key"]


def pair_json(pair: PairResult) -> dict[str, Any]:
    """Every field of the result. An instant, such as `since_us`, becomes `since` in ISO 8601."""
    document: dict[str, Any] = pair.key._asdict()
    for name in _FIELDS:
        value = getattr(pair, name)
        if name.endswith("_us"):
            document[name.removesuffix("_us")] = None if value is None else format_time(value)
        else:
            document[name] = value
    return document
