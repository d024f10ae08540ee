"""The `inputs` section."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator

from eitestd.config.base import Section


def _topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError(f'"{name}" is not a topic name; use up to 249 letters, digits, ".", "_" and "-"')
    return name


Topic = Annotated[str, AfterValidator(_topic)]


class Input(Section):
    topic: Topic
    """The Kafka topic to read. It may carry both readings and events."""
    format: Literal["json"] = "json"
    """How its messages are written."""
