"""Secrets, which no repr, dump or error shows, and the `tls` and `sasl` blocks of a connection."""

import ssl
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, SecretStr, WithJsonSchema, model_validator

from eitestd.config.base import Section
from eitestd.model.encoding import marked_encoding

_LONGEST_BYTES = 1 << 16
_FILE_SCHEMA = {
    "type": "object",
    "properties": {"file": {"type": "string"}},
    "required": ["file"],
    "additionalProperties": False,
}


def _secret(value: object) -> object:
    if isinstance(value, SecretStr):
        return value
    if isinstance(value, dict) and set(value) == {"file"} and isinstance(value["file"], str):
        return _read(Path(value["file"]))
    if not isinstance(value, str) or not value:
        raise ValueError('is not a secret; write "${NAME}" for a variable, or {file: PATH}')
    return value


def _read(path: Path) -> str:
    # The path is not shown either: it may be the secret itself, written in the wrong place.
    try:
        with path.open("rb") as file:
            content = file.read(_LONGEST_BYTES + 1)
        text = content.decode(marked_encoding(content) or "utf-8").rstrip("\r\n")
    except OSError as error:
        raise ValueError(f"cannot read its file: {error.strerror}; check the path and its rights") from None
    except UnicodeDecodeError:
        raise ValueError("its file is not UTF-8 text; save it as UTF-8") from None
    if not text or len(content) > _LONGEST_BYTES:
        raise ValueError(f"its file is {'too long' if text else 'empty'}; put the secret alone in it")
    return text


Secret = Annotated[
    SecretStr, BeforeValidator(_secret), WithJsonSchema({"anyOf": [{"type": "string"}, _FILE_SCHEMA]})
]
"""Text, usually `${NAME}`, or `{file: PATH}`. A file is read with the config, less its last line break."""


class GuardedSection(Section):
    """A section with secrets in it."""

    model_config = ConfigDict(hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_stray_text(cls, body: object) -> object:
        """`{password:abc}` and `{password: a,bc}` turn a secret into a key, and unknown keys are shown."""
        if isinstance(body, dict):
            for key, value in body.items():
                if key not in cls.model_fields and (value is None or not str(key).isidentifier()):
                    raise ValueError(
                        "holds text that is not key: value; put a space after each colon, "
                        "and quotes around a value with a comma"
                    )
        return body


class Tls(GuardedSection):
    ca_file: Path | None = None
    """PEM file of the authorities to trust. Default: the system's."""
    cert_file: Path | None = None
    """PEM file of the client's certificate, for mutual TLS."""
    key_file: Path | None = None
    """PEM file of the certificate's key, unless `cert_file` holds it too."""
    key_password: Secret | None = None
    """The password of an encrypted key."""
    check_hostname: bool = True
    """Whether the server's certificate must name the host. Its signature is always checked."""

    @model_validator(mode="after")
    def _files_are_usable(self) -> Self:
        if self.cert_file is None and (self.key_file or self.key_password):
            raise ValueError("a key needs its certificate; add cert_file")
        try:
            self.context()
        except OSError as error:
            raise ValueError(str(error)) from None
        return self

    def context(self) -> ssl.SSLContext:
        """Reads the files anew, so that a renewed certificate is used. Raises OSError."""
        for key in ("ca_file", "cert_file", "key_file"):
            _check_readable(key, getattr(self, key))
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except ssl.SSLError:
            raise OSError("ca_file holds no certificate; give a PEM file, not JKS or PKCS #12") from None
        context.check_hostname = self.check_hostname
        if self.cert_file is not None:
            # With no password at all, OpenSSL would ask for one on the terminal.
            password = self.key_password.get_secret_value() if self.key_password else ""
            try:
                context.load_cert_chain(self.cert_file, self.key_file, lambda: password)
            except ssl.SSLError as error:
                if error.reason == "KEY_VALUES_MISMATCH":
                    raise OSError("key_file is not the key of cert_file; give a matching pair") from None
                raise OSError(
                    "cannot load the certificate and its key; "
                    "give PEM files as cert_file and key_file, and key_password if the key is encrypted"
                ) from None
        return context


def _check_readable(key: str, path: Path | None) -> None:
    # The path is not shown: it may be a key that was pasted in its place.
    try:
        if path is not None:
            path.open("rb").close()
    except OSError as error:
        raise OSError(f"cannot read {key}: {error.strerror}; give the path of a PEM file") from None


def _switch(value: object) -> object:
    if isinstance(value, dict | Tls):
        return value
    if str(value).lower() in ("true", "yes", "on"):
        return {}
    if str(value).lower() in ("false", "no", "off"):
        return None
    # An empty `tls:` must not quietly mean plain text.
    raise ValueError("is not a choice; write true, false, or a block with ca_file")


TlsSwitch = Annotated[Tls | None, BeforeValidator(_switch, json_schema_input_type=Tls | bool)]


def _mechanism(value: object) -> object:
    return value.upper().replace("_", "-") if isinstance(value, str) else value


class Sasl(GuardedSection):
    mechanism: Annotated[Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], BeforeValidator(_mechanism)]
    """How to log in. PLAIN sends the password itself, so use it with `tls`."""
    username: str = Field(min_length=1)
    """The Kafka user."""
    password: Secret
    """The user's password: `${NAME}` or `{file: PATH}`."""
