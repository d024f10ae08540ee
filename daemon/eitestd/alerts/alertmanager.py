"""Alertmanager's API, version 2."""

import time
from collections.abc import Sequence

import msgspec

from eitestd.alerts.http import Poster
from eitestd.alerts.messages import APPEARED, APPEARED_FOR_S, Alert
from eitestd.config.alerts import Receiver
from eitestd.model.times import MILLISECOND, SECOND, format_time

# An "appeared" that waited out its hour in the queue still has to outlast Alertmanager's group_wait.
_LATE_APPEARED_FOR_S = 600.0


class AlertmanagerSender:
    batch_size = 64

    def __init__(self, receiver: Receiver, lapse_after_us: int) -> None:
        self._poster = Poster(receiver, "/api/v2/alerts")
        self._lapse_after_s = lapse_after_us / SECOND

    async def send(self, bodies: Sequence[bytes]) -> None:
        now_s = time.time()
        alerts = [msgspec.json.decode(body, type=Alert) for body in bodies]
        await self._poster.post(msgspec.json.encode([self._postable(alert, now_s) for alert in alerts]))

    async def close(self) -> None:
        await self._poster.close()

    def _postable(self, alert: Alert, now_s: float) -> dict[str, object]:
        ends_s = max(self._ends_s(alert, now_s), alert.fired_s)
        return {
            "labels": alert.labels,
            "annotations": alert.annotations,
            "startsAt": _format(alert.fired_s),
            "endsAt": _format(ends_s),
        } | ({"generatorURL": alert.annotations["url"]} if "url" in alert.annotations else {})

    def _ends_s(self, alert: Alert, now_s: float) -> float:
        if alert.resolved_s is not None:
            return alert.resolved_s
        if alert.name == APPEARED:
            return max(alert.fired_s + APPEARED_FOR_S, now_s + _LATE_APPEARED_FOR_S)
        return now_s + self._lapse_after_s


def _format(time_s: float) -> str:
    return format_time(int(time_s * 1_000) * MILLISECOND)
