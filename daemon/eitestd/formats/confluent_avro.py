"""Confluent's wire format: a schema's id, then Avro or JSON. The id may also be in a header."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any
from uuid import UUID

from eitestd.config.inputs import Input
from eitestd.config.registry import SchemaRegistry
from eitestd.formats.avro_schema import Parse, parser_for
from eitestd.formats.base import Record, RowSink, Unreadable, body_of, header_of
from eitestd.formats.documents import Documents
from eitestd.formats.json_body import load_json_or_text
from eitestd.formats.message import Message
from eitestd.formats.schema_registry import SchemaId, open_registry

ASK_AGAIN_AFTER_S = 30.0
"""How long the registry's word that a schema does not exist is taken."""

_VALUE_HEADER, _KEY_HEADER = "__value_schema_id", "__key_schema_id"
_MOST_REFUSALS = 100_000


def reader(input_: Input) -> "AvroReader":
    return AvroReader(input_)


class AvroReader:
    """`prepare` does the waiting, so that reading needs no I/O."""

    def __init__(self, input_: Input) -> None:
        self._registry = input_.schema_registry or SchemaRegistry()
        self._documents = Documents(input_)
        self._reads_keys = input_.paths is not None and input_.paths.reads_key
        self._parsers: dict[SchemaId, Parse] = {}
        self._refusals: dict[SchemaId, tuple[float, str]] = {}
        """When each was made, and why."""

    async def prepare(self, records: Sequence[Record]) -> None:
        """Fetch the schemas that are new. Raises RegistryDown; what it fetched until then is kept."""
        if len(self._refusals) > _MOST_REFUSALS:
            self._refusals.clear()
        stale_s = time.monotonic() - ASK_AGAIN_AFTER_S
        new = set(self._ids(records)) - self._parsers.keys()
        wanted = [id_ for id_ in new if id_ not in self._refusals or self._refusals[id_][0] <= stale_s]
        if not wanted:
            return
        async with open_registry(self._registry) as registry:
            for id_ in wanted:
                try:
                    if (schemas := await registry.schemas(id_)) is None:
                        raise Unreadable("bad_schema", f"the registry at {self._registry.url} lacks it")
                    self._parsers[id_] = await asyncio.to_thread(parser_for, schemas)
                except Unreadable as error:
                    self._refusals[id_] = time.monotonic(), f"schema {id_}: {error}"

    def __call__(self, record: Record, rows: RowSink) -> None:
        # With its id in a header, a record of one zero or one space is a whole message.
        framed = _split(record, _VALUE_HEADER, record.value) if record.value else None
        if framed is None:
            body_of(record)
            raise Unreadable("malformed", "not Confluent's wire format: a zero byte and a schema id")
        message = Message(record, self._parse(*framed), read_key=partial(self._read_key, record))
        self._documents.read(message, rows)

    def _ids(self, records: Sequence[Record]) -> Iterator[SchemaId]:
        for record in records:
            if record.value and (framed := _split(record, _VALUE_HEADER, record.value)):
                yield framed[0]
            if self._reads_keys and record.key and (framed := _split(record, _KEY_HEADER, record.key)):
                yield framed[0]

    def _read_key(self, record: Record, key: bytes) -> Any:
        framed = _split(record, _KEY_HEADER, key)
        return self._parse(*framed) if framed else load_json_or_text(key)

    def _parse(self, id_: SchemaId, body: bytes) -> Any:
        if id_ not in self._parsers:
            raise Unreadable("bad_schema", self._refusals[id_][1])
        return self._parsers[id_](body)


def _split(record: Record, header: str, content: bytes) -> tuple[SchemaId, bytes] | None:
    in_header = header_of(record, header)
    frame = in_header or content
    if frame[0] == 0 and len(frame) >= 5:
        id_ = int.from_bytes(frame[1:5], signed=True)
        return (id_, content if in_header else content[5:]) if id_ >= 0 else None
    if in_header and frame[0] == 1 and len(frame) >= 17:
        return UUID(bytes=frame[1:17]), content
    return None
