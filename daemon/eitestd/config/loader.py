"""Reads a config file."""

from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from eitestd.config.document import Document, parse_document
from eitestd.config.problems import describe_problems
from eitestd.config.root import Config
from eitestd.model.encoding import marked_encoding
from eitestd.model.errors import InputError


def load_config(path: str | PathLike[str], model: type[Config] = Config) -> Config:
    """Read and check a config file. An `InputError` has one line for each mistake."""
    return parse_config(_read_text(Path(path)), str(path), model)


def parse_config(text: str, file_name: str, model: type[Config] = Config) -> Config:
    """Check a config's text. `file_name` is for errors only."""
    document = parse_document(text, file_name)
    try:
        config = model.model_validate(document.content)
    except ValidationError as error:
        raise InputError("\n".join(describe_problems(error, model, document))) from None
    _check_monitor_names(config, document)
    return config


def _read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {error.strerror}") from None
    try:
        return content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: is not UTF-8 text; save the file as UTF-8") from None


def _check_monitor_names(config: Config, document: Document) -> None:
    first_with_name: dict[str, int] = {}
    for i, monitor in enumerate(config.monitors):
        first = first_with_name.setdefault(monitor.name, i)
        if first != i:
            line = document.lines["monitors", first]
            cause = f'the monitor on line {line} is also named "{monitor.name}"; rename one'
            raise InputError(document.message(("monitors", i, "name"), cause))
