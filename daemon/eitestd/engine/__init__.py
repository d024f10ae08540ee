"""Readings and events in, results and transitions out. No I/O, no asyncio, no wall clock."""

from eitestd.engine.core import Engine

__all__ = ["Engine"]
