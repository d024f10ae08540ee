"""What all sections share: their base, and the kinds of value that several of them take."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from eitestd.model.times import parse_duration


class Section(BaseModel):
    """A block of the config file. A field's docstring is its description in the reference and the schema."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, validate_default=True
    )


DURATION_PATTERN = r"^(0|none|([0-9.]+ *(ms|[smhdw]) *)+|.*\$\{.*)$"
"""For editors only: `parse_duration` has the last word."""

Name = Annotated[str, Field(min_length=1)]


def _duration(value: object) -> int:
    return parse_duration(str(value))


Duration = Annotated[
    int, BeforeValidator(_duration), WithJsonSchema({"type": "string", "pattern": DURATION_PATTERN})
]
"""Written with a unit (`90s`), held in microseconds."""


def default_duration(text: str) -> int:
    """A `Duration` field's default, left as text so that it is documented as a user writes it."""
    return text  # type: ignore[return-value]


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("is not a name that Kafka takes; use up to 249 letters, digits, . _ and -")
    return name


TopicName = Annotated[str, AfterValidator(_topic_name)]


_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]*))(?::(?P<port>[0-9]{1,5}))?")


def split_address(text: str, default_port: int | None = None) -> tuple[str, int]:
    """Read `HOST:PORT`, `[IPV6]:PORT` or `:PORT`."""
    if "://" in text:
        raise ValueError("an address takes no scheme; write HOST:PORT alone")
    if text.isdigit():
        raise ValueError(f'"{text}" has no host; write 127.0.0.1:{text}')
    match = _ADDRESS.fullmatch(text)
    if match is None:
        raise ValueError(f'"{text}" is not an address; write HOST:PORT, with an IPv6 host in brackets')
    port = int(match["port"]) if match["port"] else default_port
    if port is None:
        raise ValueError(f'"{text}" has no port; write HOST:PORT')
    if port > 65_535:
        raise ValueError(f"port {port} does not exist; write one up to 65535")
    return match["ipv6"] or match["host"], port
