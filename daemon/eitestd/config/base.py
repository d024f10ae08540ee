"""What all sections share."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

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
