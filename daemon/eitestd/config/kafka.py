"""The `kafka` section."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from eitestd.config.addresses import split_address
from eitestd.config.base import Section
from eitestd.times import parse_duration

DEFAULT_PORT = 9092


def _servers(value: object) -> tuple[str, ...]:
    listed = value if isinstance(value, list | tuple) else str(value or "").split(",")
    servers = tuple(text for server in listed if (text := str(server).strip()))
    if not servers:
        raise ValueError("no broker is given; write HOST:PORT, such as localhost:9092")
    for server in servers:
        if not split_address(server, DEFAULT_PORT)[0]:
            raise ValueError(f'"{server}" has no host; write HOST:PORT, such as localhost:9092')
    return servers


def _start(value: object) -> str | int:
    text = str(value).strip()
    if text in ("earliest", "latest"):
        return text
    if not text[:1].isdigit():
        raise ValueError(f'"{text}" is no place to start; write earliest, latest or a duration such as 7d')
    return parse_duration(text)


Servers = Annotated[
    tuple[str, ...],
    BeforeValidator(_servers),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}),
]
StartFrom = Annotated[
    Literal["earliest", "latest"] | int,
    BeforeValidator(_start),
    WithJsonSchema({"type": "string", "examples": ["earliest", "latest", "7d"]}),
]
"""A duration back is held in microseconds."""


class Kafka(Section):
    bootstrap_servers: Servers = ("localhost:9092",)
    """Brokers to ask first: a list of HOST:PORT, or one text with commas."""
    group_id: str = Field("eitestd", min_length=1)
    """The consumer group that offsets are committed to."""
    start_from: StartFrom = "earliest"
    """Where to start with no saved state: earliest, latest, or a duration back."""
