"""The choices that a test leaves open. Light to import, so that config and command line can share them."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, get_args

Test = Literal["mmd", "ks", "t"]
Signal = Literal["level", "change", "both"]
Null = Literal["three_moment", "gamma"]
Adjust = Literal["simes", "bonferroni", "holm"]
Kind = Literal["number", "vector", "category", "string", "graph"]

TwoSampleTest = Callable[[Any, Any], Any]
"""Takes two samples, and returns a p-value or an object with a `pvalue`."""
Kernel = Callable[[Any, Any], float]
"""Takes two values, and returns their similarity. Must be positive semi-definite."""


@dataclass(frozen=True, slots=True)
class WindowOptions:
    """How a window is tested. `eitest` describes each field."""

    test: Test | TwoSampleTest = "mmd"
    signal: Signal = "level"
    kind: Kind = "number"
    null: Null = "three_moment"
    adjust: Adjust = "simes"
    min_lag: int = 0
    min_distance: int = 1
    min_lag_distance: int = 1
    kernel: Kernel | None = None

    def __post_init__(self) -> None:
        if not callable(self.test):
            _require_choice("test", self.test, Test, " or a function of two samples")
        for name, choices in ("signal", Signal), ("kind", Kind), ("null", Null), ("adjust", Adjust):
            _require_choice(name, getattr(self, name), choices)
        for name in "min_lag", "min_distance", "min_lag_distance":
            require_steps(name, getattr(self, name), least=0)
        if self.test in ("ks", "t") and self.kind != "number":
            raise ValueError(f'the {self.test} test compares single numbers; use "mmd" for a {self.kind}')
        if self.kernel is not None and (self.test != "mmd" or not callable(self.kernel)):
            raise ValueError('kernel must be a function of two values, and needs test="mmd"')


def require_steps(name: str, value: object, least: int) -> None:
    """Refuse what is not a whole number of steps."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of steps, {least} or more, not {value!r}")


def _require_choice(name: str, value: object, choices: object, other: str = "") -> None:
    if value not in get_args(choices):
        listed = ", ".join(f'"{choice}"' for choice in get_args(choices))
        raise ValueError(f"{name} must be one of {listed}{other}, not {value!r}")
