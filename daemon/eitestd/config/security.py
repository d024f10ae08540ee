"""The `tls` and `sasl` blocks of a connection that the daemon makes."""

import ssl
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from eitestd.config.secret import GuardedSection, Secret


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
