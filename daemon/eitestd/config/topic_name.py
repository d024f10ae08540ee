"""The name of a Kafka topic."""

import re
from typing import Annotated

from pydantic import AfterValidator


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("is not a name that Kafka takes; use up to 249 letters, digits, . _ and -")
    return name


TopicName = Annotated[str, AfterValidator(_topic_name)]
