"""`eitestd run`: the daemon."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eitestd.model.errors import InputError

if TYPE_CHECKING:
    from eitestd.config.root import Config


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class LogFormat(StrEnum):
    AUTO = "auto"
    JSON = "json"
    TEXT = "text"


def run(
    config_path: Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The config file.")],
    log_level: Annotated[LogLevel, typer.Option(help="The least severe lines to log.")] = LogLevel.INFO,
    log_format: Annotated[
        LogFormat, typer.Option(help="auto is text on a terminal and JSON lines elsewhere.")
    ] = LogFormat.AUTO,
) -> None:
    """Read Kafka, test every pair, and serve the results to Prometheus.

    Waits for the broker and the topics if they are not there yet. Stops on SIGTERM or Ctrl-C,
    and reads the config again on SIGHUP.
    """
    import asyncio

    config = _load(config_path)

    from eitestd.service.daemon import serve
    from eitestd.service.kafka.feed import read_kafka
    from eitestd.service.logs import configure_logging

    configure_logging(log_level, log_format)
    asyncio.run(serve(config, read_kafka, load_config=lambda: _load(config_path)))


def _load(path: Path) -> "Config":
    from eitestd.config.loader import load_config

    config = load_config(path)
    if not config.inputs:
        raise InputError(f"{path}: inputs: there is no topic to read; add one, as in - {{topic: metrics}}")
    return config
