"""The `http` section."""

from typing import Annotated

from pydantic import BeforeValidator

from eitestd.config.addresses import split_address
from eitestd.config.base import Section


def _listen(value: object) -> str:
    text = str(value).strip()
    split_address(text)
    return text


class Http(Section):
    listen: Annotated[str, BeforeValidator(_listen)] = "127.0.0.1:9787"
    """HOST:PORT of the metrics, health and status routes. `:9787` is every interface."""
