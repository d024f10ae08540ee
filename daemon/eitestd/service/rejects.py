"""Counts everything that is dropped, and logs a few examples of each reason."""

import time
from collections.abc import Iterable

from eitestd.formats.base import Reject
from eitestd.model.status import RejectExample, Status
from eitestd.service.clock import now_us
from eitestd.service.logs import RateLimit, log

EXCERPT_LENGTH = 200

# Exported as 0 from the start, or Prometheus's increase() would miss the first of each.
COMMON_REASONS = (
    "null",
    "empty",
    "malformed",
    "bad_time",
    "bad_value",
    "too_large",
    "future",
    "late",
    "expired",
)


class Rejects:
    def __init__(self, status: Status) -> None:
        self._status = status
        self._limit = RateLimit(lines=3, period_s=30.0)
        status.rejected.update(dict.fromkeys(COMMON_REASONS, 0))

    def add_messages(self, rejects: Iterable[Reject]) -> None:
        for record, reason, detail in rejects:
            self._status.rejected[reason] += 1
            self.show(
                "message rejected",
                reason,
                topic=record.topic,
                partition=record.partition,
                offset=record.offset,
                detail=detail,
                message=(record.value or b"")[:EXCERPT_LENGTH].decode(errors="backslashreplace"),
            )

    def show(self, text: str, reason: str, **fields: str | int) -> None:
        """Log an example, and keep it for the status page, unless this reason has just had some."""
        suppressed = self._limit.admit(reason, time.monotonic())
        if suppressed is not None:
            fields = {name: v[:EXCERPT_LENGTH] if isinstance(v, str) else v for name, v in fields.items()}
            self._status.recent_rejects.append(RejectExample(now_us(), reason, fields))
            log.warning(text, reason=reason, **fields, suppressed=suppressed)
