"""Tells people that the daemon itself cannot read. A home has no Prometheus to say so, and would take the
quiet for good news."""

import time
from typing import NamedTuple
from zoneinfo import ZoneInfo

from eitestd.alerts.diagnosis import spell_time
from eitestd.alerts.mail import PEOPLE, AlertContext, Mail
from eitestd.config.alerts import SUBJECTS
from eitestd.model.runtime import now_us
from eitestd.model.times import SECOND

UNREADY = "EitestUnready"


class _Wait(NamedTuple):
    since_s: float
    """Monotonic, as a machine without a clock of its own may set the time after the daemon starts."""
    told_of: str | None = None


class OwnNews:
    """It belongs to no shard, since a daemon that waits for Kafka may have none. So it is not saved."""

    def __init__(self, context: AlertContext) -> None:
        self.mail = Mail(context)
        self._context = context
        self._wait: _Wait | None = None

    def update(self, waiting_for: str | None) -> None:
        wait, config = self._wait, self._context.config
        if waiting_for is None:
            self._wait = None
            if wait is not None and wait.told_of is not None:
                text = f"It had waited for {wait.told_of} since {self._start_of(wait)}."
                self._post(None, "eitestd is reading again", text)
        elif wait is None:
            self._wait = _Wait(time.monotonic())
        elif wait.told_of is None and time.monotonic() - wait.since_s >= config.unready_after / SECOND:
            self._wait = wait._replace(told_of=waiting_for)
            text = f"It has waited for {waiting_for} since {self._start_of(wait)}. Its log says why."
            self._post(UNREADY, "eitestd is not watching your sensors", text)

    def _start_of(self, wait: _Wait) -> str:
        since_us = now_us() - round((time.monotonic() - wait.since_s) * SECOND)
        return spell_time(since_us, ZoneInfo(self._context.config.timezone))

    def _post(self, alert: str | None, summary: str, description: str) -> None:
        """In one slot, so that a phone that was cut off too hears only that it is over."""
        message = {"alert": alert, "summary": summary, "description": description}
        for subject in SUBJECTS:
            self.mail.post(PEOPLE, subject, UNREADY, message | {"url": self._context.base_url})
