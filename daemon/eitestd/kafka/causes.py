"""Why an aiokafka client could not start.

A broker that is down, a wrong password and a bad certificate all raise the same error. Only the log differs.
"""

import contextlib
import logging
import ssl
from collections.abc import Iterator
from contextvars import ContextVar

from aiokafka.errors import KafkaConnectionError

_MOST_CAUSES = 8

_causes: ContextVar[list[BaseException] | None] = ContextVar("causes", default=None)


@contextlib.contextmanager
def naming_the_cause() -> Iterator[None]:
    """Goes around a client's `start()`."""
    causes: list[BaseException] = []
    token = _causes.set(causes)
    logging.getLogger("aiokafka").addFilter(_note_cause)
    try:
        yield
    except KafkaConnectionError as error:
        if not causes:
            raise
        raise KafkaConnectionError("; ".join(dict.fromkeys(map(_words, causes)))) from error
    finally:
        _causes.reset(token)


def silence_aiokafka() -> None:
    """For a command that reports its own errors. A higher log level would hide the causes from us too."""
    logger = logging.getLogger("aiokafka")
    logger.addHandler(logging.NullHandler())
    logger.propagate = False


def _note_cause(record: logging.LogRecord) -> bool:
    causes = _causes.get()
    if causes is not None and str(record.msg).startswith("Unable ") and isinstance(record.args, tuple):
        # Tasks that the client starts inherit the list, and must not fill it for ever.
        causes[_MOST_CAUSES - 1 :] = [each for each in record.args if isinstance(each, BaseException)]
    return True


def _words(cause: BaseException) -> str:
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted ({cause.verify_message}); check kafka.tls"
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({getattr(cause, 'reason', None) or cause}); check kafka.tls"
    if isinstance(cause, KafkaConnectionError | ConnectionResetError):
        return "the broker closed the connection; check that kafka.tls and kafka.sasl fit its listener"
    if isinstance(cause, TimeoutError):
        return "no answer in time"
    return str(cause) or type(cause).__name__
