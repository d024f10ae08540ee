"""Tells when a sensor stream starts or stops carrying information about an event."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eitestd.stats.result import EITestResult
    from eitestd.stats.series import eitest

__all__ = ["EITestResult", "eitest"]

# Loaded on first use, so that the command line starts without the numeric stack.
_MODULES = {"EITestResult": "eitestd.stats.result", "eitest": "eitestd.stats.series"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
