"""An input's decoder, with the checks that hold for every format."""

from collections.abc import Sequence

import numpy as np

from eitestd.batch import Batch
from eitestd.config.inputs import Input
from eitestd.config.limits import Limits
from eitestd.inputs.formats import native
from eitestd.inputs.formats.base import Decoder, Record, Reject
from eitestd.times import format_time

DECODERS: dict[str, Decoder] = {"json": native.decode}


class InputDecoder:
    def __init__(self, input_: Input, limits: Limits) -> None:
        self._decode = DECODERS[input_.format]
        self._limits = limits

    def decode(self, records: Sequence[Record], now_us: int) -> tuple[Batch, list[Reject]]:
        """Read records of one partition. `now_us` is the wall clock."""
        records, rejects = self._refuse_large(records)
        decoded = self._decode(records)
        batch = decoded.batch
        rejects += decoded.rejects
        ahead = batch.times_us > now_us + self._limits.clock_ahead
        if ahead.any():
            for row in np.flatnonzero(ahead):
                detail = f"{format_time(int(batch.times_us[row]))} is further ahead than limits.clock_ahead"
                rejects.append(Reject(records[decoded.origins[row]], "future", detail))
            batch = batch.take(~ahead)
        return batch, rejects

    def _refuse_large(self, records: Sequence[Record]) -> tuple[Sequence[Record], list[Reject]]:
        limit = self._limits.message_bytes
        large = [record for record in records if record.value and len(record.value) > limit]
        if not large:
            return records, []
        detail = f"the message is over limits.message_bytes ({limit})"
        kept = [record for record in records if len(record.value or b"") <= limit]
        return kept, [Reject(record, "too_large", detail) for record in large]
