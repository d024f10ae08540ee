"""A client for the REST API of Confluent's Schema Registry, and of those that copy it."""

import base64
import contextlib
from collections.abc import AsyncIterator
from urllib.parse import quote
from uuid import UUID

import aiohttp
import msgspec

from eitestd.config.inputs import SchemaRegistry

SchemaId = int | UUID

_TIMEOUT_S = 10
_LONGEST_BYTES = 8 << 20
_MOST_REFERENCES = 200
# A 404 with any other body comes from a wrong URL or a proxy, and says nothing about the schema.
_NOT_FOUND_CODES = (40401, 40402, 40403)


class RegistryDown(OSError):
    """The registry gave no answer about a schema. Its messages are neither read nor rejected yet."""


class _Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class Schema(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[_Reference] | None = None


class _Error(msgspec.Struct):
    error_code: int


class Registry:
    def __init__(self, url: str, session: aiohttp.ClientSession) -> None:
        self._url = url
        self._session = session

    async def schemas(self, id_: SchemaId) -> list[Schema] | None:
        """The schema, after all that it refers to. None if the registry says that one does not exist."""
        found: list[Schema] = []
        route = f"schemas/guids/{id_}" if isinstance(id_, UUID) else f"schemas/ids/{id_}"
        return found if await self._collect(route, found, set()) else None

    async def _collect(self, route: str, found: list[Schema], seen: set[_Reference]) -> bool:
        schema = await self._get(route)
        if schema is None or len(seen) > _MOST_REFERENCES:
            return False
        for reference in (schema.references or []) if schema.schema_type == "AVRO" else []:
            if reference not in seen:
                seen.add(reference)
                route = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
                if not await self._collect(f"{route}?deleted=true", found, seen):
                    return False
        found.append(schema)
        return True

    async def _get(self, route: str) -> Schema | None:
        body = bytearray()
        try:
            async with self._session.get(f"{self._url}/{route}", allow_redirects=False) as response:
                while len(body) <= _LONGEST_BYTES and (chunk := await response.content.readany()):
                    body += chunk
        except (aiohttp.ClientError, OSError) as error:
            cause = "no answer in time" if isinstance(error, TimeoutError) else str(error)
            raise RegistryDown(f"the schema registry at {self._url} cannot be reached: {cause}") from None
        with contextlib.suppress(ValueError, RecursionError):
            if response.status == 200:
                return msgspec.json.decode(body, type=Schema)
            if (
                response.status == 404
                and msgspec.json.decode(body, type=_Error).error_code in _NOT_FOUND_CODES
            ):
                return None
        mend = "username and password" if response.status in (401, 403) else "url"
        raise RegistryDown(
            f"the schema registry at {self._url} answered {route} with status {response.status} "
            f"and no schema; if this lasts, check schema_registry.{mend}"
        )


@contextlib.asynccontextmanager
async def open_registry(config: SchemaRegistry) -> AsyncIterator[Registry]:
    headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
    if config.password is not None:
        login = f"{config.username}:{config.password.get_secret_value()}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    connector = aiohttp.TCPConnector(ssl=config.tls.context() if config.tls else True)
    timeout = aiohttp.ClientTimeout(total=_TIMEOUT_S)
    async with aiohttp.ClientSession(connector=connector, headers=headers, timeout=timeout) as session:
        yield Registry(config.url, session)
