"""Rules that turn a pair's episodes into a verdict, one a module."""

from eitestd.config.monitors import Monitor
from eitestd.engine.verdicts.base import Verdict
from eitestd.engine.verdicts.p_value import PValueRule


def history_steps(monitor: Monitor) -> int:
    """How many steps of each stream the monitor's rule looks back on."""
    return 0


def new_verdict(monitor: Monitor, width: int) -> Verdict:
    """A rule for one pair, whose stream has `width` values a step."""
    return PValueRule(monitor)
