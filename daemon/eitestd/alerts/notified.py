"""What the user has been told of each pair, and what is news given that.

News comes from holding the present against what was told, not from transitions. So a backlog, a restart and a
return from stale cannot page for something that is over or already known.
"""

import msgspec

from eitestd.alerts.messages import ALERT_NAMES, APPEARED, APPEARED_FOR_S, STALE, Alert
from eitestd.model.results import State

_VERDICTS = (State.UNCOUPLED, State.COUPLED, State.LOST)


class NotifiedState(msgspec.Struct, frozen=True):
    verdict: State = State.UNCOUPLED
    """Held while the pair is stale or warming: neither says anything about coupling."""
    is_stale: bool = False
    alerts: tuple[Alert, ...] = ()
    """Fired and not resolved."""

    def covers(self, state: State) -> bool:
        if state is State.STALE:
            return self.is_stale
        return not self.is_stale and state in (self.verdict, State.WARMING)

    def fires(self, state: State) -> str | None:
        """The name of the alert that `state` raises, if it is not covered."""
        return None if state is self.verdict else ALERT_NAMES.get(state)

    def ends(self, state: State) -> list[Alert]:
        """The alerts that `state` resolves."""
        is_new_verdict = state in _VERDICTS and state is not self.verdict
        return [
            alert
            for alert in self.alerts
            if (state is not State.STALE if alert.name == STALE else is_new_verdict)
        ]

    def after(self, state: State, fired: Alert | None) -> "NotifiedState":
        ended = self.ends(state)
        alerts = [alert for alert in self.alerts if alert not in ended] + ([fired] if fired else [])
        return NotifiedState(
            state if state in _VERDICTS else self.verdict, state is State.STALE, tuple(alerts)
        )


NOTHING = NotifiedState()


def has_run_out(alert: Alert, now_s: float) -> bool:
    return alert.name == APPEARED and now_s >= alert.fired_s + APPEARED_FOR_S
