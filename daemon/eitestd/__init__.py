"""Tells when a sensor stream starts or stops carrying information about an event."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eitestd.stats.adjust import q_values
    from eitestd.stats.series import eitest
    from eitestd.stats.simulate import mean_impact, tail_impact, variance_impact
    from eitestd.stats.window import EITestResult

__all__ = ["EITestResult", "eitest", "mean_impact", "q_values", "tail_impact", "variance_impact"]

# Loaded on first use, so that the command line starts without the numeric stack.
_MODULES = {
    "EITestResult": "window",
    "eitest": "series",
    "mean_impact": "simulate",
    "q_values": "adjust",
    "tail_impact": "simulate",
    "variance_impact": "simulate",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"eitestd.stats.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
