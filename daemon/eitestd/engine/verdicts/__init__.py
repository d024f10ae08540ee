"""Rules that turn a pair's episodes into a verdict, one a module."""

from eitestd.config.monitors import Monitor
from eitestd.engine.verdicts.base import Verdict
from eitestd.engine.verdicts.p_value import PValueRule
from eitestd.engine.verdicts.sequential import SequentialRule, placebos_of


def history_steps(monitor: Monitor) -> int:
    """How many steps of each stream the monitor's rule looks back on."""
    return placebos_of(monitor).history_steps if monitor.verdict.rule == "sequential" else 0


def new_verdict(monitor: Monitor, width: int) -> Verdict:
    """A rule for one pair, whose stream has `width` values a step."""
    return SequentialRule(monitor, width) if monitor.verdict.rule == "sequential" else PValueRule(monitor)
