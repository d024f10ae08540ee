import asyncio
import ssl
import uuid
from datetime import datetime
from decimal import Decimal

import pytest
import trustme

from eitestd.config.inputs import Input
from eitestd.config.limits import Limits
from eitestd.formats import confluent_avro
from eitestd.formats.decoding import InputDecoder
from tests.support.records import TIME_US, prepare_and_decode, readings, reasons, records, rows
from tests.support.registry import Registry, avro, framed


def record_schema(name="R", **fields):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}


SCHEMA = record_schema(sensor="string", value="double")
BODY = avro(SCHEMA, {"sensor": "kitchen", "value": 21.4})
GOOD = records(framed(1, BODY))


@pytest.fixture
def decoder(registry):
    registry.register(1, SCHEMA)

    def make(**settings):
        settings = {"format": "confluent_avro", "schema_registry": registry.url, **settings}
        return InputDecoder(Input(topic="topic", **settings), Limits())

    return make


def test_a_schema_is_fetched_once(decoder, registry):
    one = decoder()
    for _ in range(2):
        assert len(prepare_and_decode(one, GOOD * 3).batch) == 3
    assert registry.requests == ["/schemas/ids/1"]


def test_while_the_registry_is_down_nothing_is_decided(decoder, registry):
    one = decoder()
    registry.stop()
    with pytest.raises(OSError, match=f"the schema registry at {registry.url} cannot be reached"):
        prepare_and_decode(one, GOOD)
    registry.start()
    assert readings(prepare_and_decode(one, GOOD)) == {"kitchen": 21.4}


@pytest.mark.parametrize(
    "failure",
    [
        (500, {"error_code": 50001}),
        (429, b""),
        (404, b"<html>no such page</html>"),
        (404, {"error_code": 404}),
        (200, b"<html>log in</html>"),
        (302, b""),
    ],
)
def test_an_answer_that_is_not_about_the_schema_rejects_nothing(decoder, registry, failure):
    one, registry.failure = decoder(), failure
    with pytest.raises(OSError, match=f"status {failure[0]}"):
        prepare_and_decode(one, GOOD)
    registry.failure = None
    assert readings(prepare_and_decode(one, GOOD)) == {"kitchen": 21.4}


def test_the_event_loop_runs_while_the_registry_thinks(decoder, registry):
    async def let_it_answer():
        while not registry.requests:  # noqa: ASYNC110
            await asyncio.sleep(0.001)
        registry.may_answer.set()

    async def both():
        await asyncio.gather(one.prepare(GOOD), let_it_answer())

    one = decoder()
    registry.may_answer.clear()
    asyncio.run(both())
    assert readings(one.decode(GOOD, TIME_US)) == {"kitchen": 21.4}


def test_a_password_is_sent_and_never_shown(decoder, registry):
    registry.login = "key:sécret"
    login = {"url": registry.url, "username": "key"}
    with pytest.raises(OSError, match=r"check schema_registry\.username and password") as error:
        prepare_and_decode(decoder(schema_registry=login | {"password": "hunter2"}), GOOD)
    assert "hunter2" not in str(error.value)
    assert len(prepare_and_decode(decoder(schema_registry=login | {"password": "sécret"}), GOOD).batch) == 1


def test_https_is_verified(decoder, running, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    secure = running(Registry(tls=context))
    secure.register(1, SCHEMA)
    with pytest.raises(OSError, match="certificate verify failed"):
        prepare_and_decode(decoder(schema_registry=secure.url), GOOD)
    trusting = decoder(schema_registry={"url": secure.url, "tls": {"ca_file": tmp_path / "ca.pem"}})
    assert readings(prepare_and_decode(trusting, GOOD)) == {"kitchen": 21.4}


def test_an_unknown_schema_rejects_its_messages_and_is_asked_for_again_later(decoder, registry, monkeypatch):
    one, given = decoder(), records(framed(2, BODY), framed(1, BODY))
    assert reasons(prepare_and_decode(one, given)) == [(0, "bad_schema")]
    registry.register(2, SCHEMA)
    assert reasons(prepare_and_decode(one, given)) == [(0, "bad_schema")]
    monkeypatch.setattr(confluent_avro, "ASK_AGAIN_AFTER_S", 0)
    assert reasons(prepare_and_decode(one, given)) == []


def test_references_that_share_a_reference(decoder, registry):
    def refer(*names):
        return [{"name": name, "subject": f"types/{name}", "version": 1} for name in names]

    registry.register("/subjects/types%2FR/versions/1", SCHEMA)
    for name in "AB":
        registry.register(
            f"/subjects/types%2F{name}/versions/1", record_schema(name, r="R"), references=refer("R")
        )
    registry.register(2, record_schema("Top", a="A", b="B"), references=refer("A", "B"))
    decoded = prepare_and_decode(
        decoder(paths={"value": "b.r.value", "stream": "a.r.sensor"}), records(framed(2, BODY * 2))
    )
    assert readings(decoded) == {"kitchen": 21.4}


def test_a_guid_in_a_header_and_an_avro_key(decoder, registry):
    guid = uuid.UUID(int=7)
    registry.register(f"/schemas/guids/{guid}", SCHEMA)
    registry.register(2, "string")
    given = records(
        BODY, key=framed(2, avro("string", "h1")), headers=[("__value_schema_id", b"\1" + guid.bytes)]
    )
    assert rows(prepare_and_decode(decoder(paths={"site": "$key"}), given).batch)[0][:2] == ("h1", "kitchen")


def test_logical_types(decoder, registry):
    schema = record_schema(
        device={"type": "string", "logicalType": "uuid"},
        time={"type": "long", "logicalType": "local-timestamp-micros"},
        value={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        photo="bytes",
    )
    registry.register(2, schema)
    device, time = uuid.UUID(int=7), datetime(2026, 3, 14, 10, 30)
    body = avro(schema, {"device": device, "time": time, "value": Decimal("-21.40"), "photo": b"\xff"})
    decoded = prepare_and_decode(decoder(timezone="Europe/Berlin"), records(framed(2, body), timestamp=0))
    assert rows(decoded.batch) == [("default", str(device), False, TIME_US, -21.4, None)]


def test_json_that_a_connector_carried_as_bytes(decoder, registry):
    registry.register(2, "bytes")
    assert readings(prepare_and_decode(decoder(), records(framed(2, b'{"power":5}')))) == {"power": 5}


@pytest.mark.parametrize(
    ("schema", "fields", "body", "reason"),
    [
        (record_schema(next=["null", "R"]), {}, b"\2" * 500_000 + b"\0", "bad_schema"),
        ({"type": "array", "items": "null"}, {}, b"\xfe" + b"\xff" * 8 + b"\x01", "bad_schema"),
        ({"type": "array", "items": "long"}, {}, b"\xfe" + b"\xff" * 8 + b"\x01", "malformed"),
        ({"type": "nonsense"}, {}, b"", "bad_schema"),
        ("syntax = 'proto3';", {"schemaType": "PROTOBUF"}, b"\0", "bad_schema"),
        (SCHEMA, {}, BODY + b"\0", "malformed"),
    ],
    ids=["chain", "endless-nulls", "endless-numbers", "invalid", "protobuf", "too-long"],
)
def test_what_cannot_be_read_safely_is_rejected(decoder, registry, schema, fields, body, reason):
    registry.register(2, schema, **fields)
    assert reasons(prepare_and_decode(decoder(), records(framed(2, body)))) == [(0, reason)]
