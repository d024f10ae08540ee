"""Wall-clock times with no offset, to instants, across both clock changes."""

from collections.abc import Hashable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from eitestd.model.times import EPOCH

_MICROSECOND = timedelta(microseconds=1)
_MOST_SENDERS = 100_000


class LocalTime:
    """Reads the times of one zone, each sender's in the order sent.

    A time in the hour that spring skips comes from a clock not yet put forward, and keeps the old offset.
    A time in the hour that autumn repeats is the occurrence nearer to when it was received. If it was
    received at some other time altogether, it is the first until its sender's clock is seen to go back.
    """

    def __init__(self, zone: str) -> None:
        self._zone = ZoneInfo(zone)
        self._last: dict[Hashable, tuple[int, bool]] = {}
        """By sender: the first occurrence of its last repeated time, and whether its clock had gone back."""

    def instant_us(self, time: datetime, sender: Hashable = None, received_us: int | None = None) -> int:
        first, second = ((time.replace(tzinfo=self._zone, fold=n) - EPOCH) // _MICROSECOND for n in (0, 1))
        shift = second - first
        if shift <= 0:
            return first
        if received_us is not None and first - shift // 2 <= received_us <= second + shift // 2:
            return second if received_us > first + shift // 2 else first
        last, went_back = self._last.get(sender, (0, False))
        if abs(first - last) >= shift:  # the sender's first in this year's repeated hour
            went_back = False
        elif first == last and not (time.minute or time.second):
            return second  # Hourly readings repeat their time without going back.
        elif last - first >= shift // 2:
            went_back = True
        if len(self._last) >= _MOST_SENDERS:
            self._last.clear()
        self._last[sender] = first, went_back
        return second if went_back else first
