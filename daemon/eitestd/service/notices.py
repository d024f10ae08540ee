"""What the daemon is waiting for, and what needs an operator."""

from eitestd.model.status import Status
from eitestd.service.logs import log


class Notices:
    def __init__(self, status: Status) -> None:
        self._status = status
        self._waits: dict[str, str] = {}

    def waiting(self, purpose: str, what: str | None) -> None:
        """The daemon is ready once no purpose waits for anything."""
        if what is None:
            self._waits.pop(purpose, None)
        else:
            self._waits[purpose] = what
        self._status.waiting_for = " and ".join(dict.fromkeys(self._waits.values())) or None

    def problem(self, kind: str, sentence: str | None) -> None:
        """Raise a problem or, with None, end it. Only its beginning and end are logged."""
        problems = self._status.problems
        if sentence is not None:
            if kind not in problems:
                log.error("problem", kind=kind, detail=sentence)
            problems[kind] = sentence
        elif problems.pop(kind, None) is not None:
            log.info("problem is over", kind=kind)
