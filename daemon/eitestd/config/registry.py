"""An input's `schema_registry` block."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, model_validator

from eitestd.config.secret import GuardedSection, Secret
from eitestd.config.security import Tls


def _url(text: str) -> str:
    if "@" in text:
        raise ValueError("the URL takes no user or password; write those as username and password")
    try:
        parts = urlsplit(text)
        is_url = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_url = False
    if not is_url or "," in text or parts.query or parts.fragment:
        raise ValueError("is not one URL; write it as in http://localhost:8081")
    return text.rstrip("/")


class SchemaRegistry(GuardedSection):
    url: Annotated[str, AfterValidator(_url)] = "http://localhost:8081"
    """Where the registry listens."""
    username: str | None = None
    """The user, or the API key, for HTTP basic authentication."""
    password: Secret | None = None
    """The user's password: `${NAME}` or `{file: PATH}`."""
    tls: Tls | None = None
    """For an https URL: a private authority, or a client certificate."""

    @model_validator(mode="after")
    def _settings_fit(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("give both username and password, or neither")
        if self.tls is not None and not self.url.startswith("https:"):
            raise ValueError("tls has no effect on an http URL; write https")
        return self


def _block(value: object) -> object:
    return {"url": value} if isinstance(value, str) else value


RegistryOrUrl = Annotated[
    SchemaRegistry, BeforeValidator(_block, json_schema_input_type=SchemaRegistry | str)
]
