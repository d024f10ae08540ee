"""Matching names against a monitor's globs."""

from fnmatch import fnmatchcase


def matches(name: str, globs: tuple[str, ...]) -> bool:
    """A name also matches itself, whatever brackets it holds."""
    return any(name == glob or fnmatchcase(name, glob) for glob in globs)
