"""Passwords, tokens and URLs that may hold them. No repr, dump or error shows one."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, ConfigDict, SecretStr, WithJsonSchema, model_validator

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
