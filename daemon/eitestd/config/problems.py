"""Pydantic's validation errors, reworded for the person who wrote the file."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from eitestd.config.document import Document, Place

_NEEDS = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "one value",
    "tuple": "a list; start each entry with a dash, or write [a, b]",
    "list": "a list; start each entry with a dash, or write [a, b]",
    "model": "a block of keys; write key: value, with a space after the colon",
    "dict": "a block of keys; write key: value, with a space after the colon",
}
_BOUNDS = {
    "greater_than": "is too small; write more than {gt}",
    "greater_than_equal": "is too small; write at least {ge}",
    "less_than": "is too large; write less than {lt}",
    "less_than_equal": "is too large; write at most {le}",
}


def describe_problems(error: ValidationError, model: type[BaseModel], document: Document) -> list[str]:
    """One message for each mistake, in the order of the file."""
    found = [(_place(details, document), details) for details in error.errors()]
    causes: dict[Place, str] = {}
    for place, details in found:
        # A list with a bad entry is also "too short", and a misspelt key is also "missing".
        inner = [other for at, other in found if len(at) > len(place) and at[: len(place)] == place]
        if details["type"] == "missing":
            keys = [str(other["loc"][-1]) for other in inner if other["type"] == "extra_forbidden"]
            if _closest(str(details["loc"][-1]), keys):
                continue
        elif inner:
            continue
        is_unknown = details["type"] == "extra_forbidden"
        causes.setdefault(place, _unknown_key(place, model) if is_unknown else cause_of(details))
    in_order = sorted(causes, key=document.lines.__getitem__)
    return [document.message(place, causes[place]) for place in in_order]


def _place(details: ErrorDetails, document: Document) -> Place:
    """The error's location without the parts that are not in the file, such as a union's arms."""
    place: Place = ()
    for part in details["loc"]:
        if (*place, part) in document.lines:
            place = (*place, part)
    return place


def cause_of(details: ErrorDetails) -> str:
    kind, value, context = details["type"], details["input"], details.get("ctx", {})
    if kind == "missing":
        return f"{details['loc'][-1]} is missing; add it"
    if value is None or value == "":
        return "has no value; give one, or remove the key"
    if kind == "value_error":
        return str(context["error"])
    if kind == "too_short" and not value:
        return "is empty; add at least one entry"
    shown = f'"{value}" ' if isinstance(value, str) else ""
    if kind in _BOUNDS:
        return shown + _BOUNDS[kind].format(**context)
    if kind in ("literal_error", "enum"):
        return f"{shown}is not a choice; write " + str(context["expected"]).replace("'", "")
    needs = _NEEDS.get(kind.partition("_")[0])
    if needs and kind.endswith(("_type", "_parsing", "_number")):
        # Text in the place of a block may be a whole `password:secret`, so only scalars are quoted.
        return f"{shown}is not {needs}" if shown and ";" not in needs else f"must be {needs}"
    return details["msg"][0].lower() + details["msg"][1:]


def _unknown_key(place: Place, model: type[BaseModel]) -> str:
    key = str(place[-1])
    sections = list(_sections(model, ()))
    parent = tuple(part for part in place[:-1] if isinstance(part, str))
    known = [name for path, names in sections if path == parent for name in names]
    homes = [path for path, names in sections if key in names]
    if match := _closest(key, known, cutoff=0.8 if homes else 0.6):
        return f"unknown key; did you mean {match}?"
    if homes:
        home = min(homes, key=lambda path: (path[:1] != parent[:1], len(path)))
        return "unknown key here; it belongs " + (f"under {'.'.join(home)}" if home else "at the top level")
    return f"unknown key; the keys here are {', '.join(known)}" if known else "unknown key; remove it"


def _closest(word: str, choices: list[str], cutoff: float = 0.6) -> str | None:
    return next(iter(get_close_matches(word.lower(), choices, n=1, cutoff=cutoff)), None)


def _sections(annotation: object, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Every block of the config, as its path and its keys."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        yield path, list(fields)
        for key, field in fields.items():
            yield from _sections(field.annotation, (*path, key))
    for argument in get_args(annotation):
        yield from _sections(argument, path)
