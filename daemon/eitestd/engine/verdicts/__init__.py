"""Rules that turn a pair's episodes into a verdict, one a module."""

from eitestd.config.monitors import Monitor
from eitestd.engine.verdicts.base import Verdict
from eitestd.engine.verdicts.p_value import PValueRule


def new_verdict(monitor: Monitor) -> Verdict:
    return PValueRule(monitor)
