"""The sample messages beside the checkout, each read with nothing but its format or its example config."""

import json

from tests.support.records import TIME_US, decode, example_input, readings, reasons, records, rows


def reading(site, name, after_s, value, text=None):
    return (site, name, False, TIME_US + round(after_s * 1e6), value, text)


def event(site, name, after_s):
    return (site, name, True, TIME_US + round(after_s * 1e6), None, None)


def test_home_assistant(samples):
    decoded = decode(records(*samples("home_assistant"), timestamp=0), format="home_assistant")
    assert rows(decoded.batch) == [
        reading("default", "sensor.kitchen_temperature", 0.482113, 21.4),
        reading("default", "binary_sensor.front_door", 5, 1, "on"),
        reading("default", "binary_sensor.front_door", 70.00725, 1, "on"),
        reading("default", "sensor.kitchen_temperature", 737.900031, None),
    ]
    assert decoded.batch.change_only


def test_telegraf_influx(samples):
    decoded = decode(
        records(*(line + b"\n" for line in samples("telegraf_influx"))), format="telegraf_influx"
    )
    plug = "{host=gw1,topic=tele/plug1/SENSOR}"
    assert set(rows(decoded.batch)) == {
        reading("h1", "climate.temperature{host=gw1,room=kitchen}", 0, 21.4),
        reading("h1", "climate.humidity{host=gw1,room=kitchen}", 0, 48),
        reading("h1", "door.open{host=gw1,room=front hall}", 5.25, 1, "true"),
        reading("h1", "door.note{host=gw1,room=front hall}", 5.25, None, 'said "hi", left'),
        reading("default", f"mqtt_consumer.ENERGY_Power{plug}", 10, 0),
        reading("default", f"mqtt_consumer.restarts{plug}", 10, 42),
        reading("default", f"mqtt_consumer.offset{plug}", 10, -0.5),
        reading("h1", "climate.temperature{host=gw1,room=attic}", 0, 9),
    }
    assert not decoded.batch.change_only


def test_telegraf_json(samples):
    decoded = decode(records(*samples("telegraf_json"), timestamp=0), format="telegraf_json")
    assert rows(decoded.batch) == [
        reading("h1", "climate.humidity{host=gw1}", 0, 48),
        reading("h1", "climate.temperature{host=gw1}", 0, 21.4),
        reading("h1", "door.open{host=gw1}", 5.25, 1, "true"),
        reading("h1", "door.source{host=gw1}", 5.25, None, "reed"),
        reading("h1", "climate.temperature{host=gw1}", 20, 21.5),
        reading("h1", "power.watts{host=gw1}", 20, 1830),
    ]
    assert reasons(decoded) == [(2, "no_value")]


def test_prometheus_kafka_adapter(samples):
    given = records(*samples("prometheus_kafka_adapter"), timestamp=0)
    labels = "{instance=gw1:9100,job=home,room=kitchen}"
    assert rows(decode(given, format="prometheus_kafka_adapter").batch) == [
        reading("default", f"room_temperature_celsius{labels}", 0, 21.4),
        reading("default", f"door_openings_total{labels}", 0, 17),
        reading("default", f"room_temperature_celsius{labels}", 15, None),
    ]
    assert readings(decode(given[:2], site="h1", **example_input("prometheus-kafka-adapter"))) == {
        "kitchen.room_temperature_celsius": 21.4,
        "kitchen.door_openings_total": 17,
    }


def test_otlp(samples):
    kitchen, openings = (
        reading("h1", "room.temperature{room=kitchen}", 0, 21.4),
        reading("h1", "door.openings", 0, 17),
    )
    proto = records(*(bytes.fromhex(line.decode()) for line in samples("otlp_proto")), timestamp=0)
    assert rows(decode(proto, format="otlp_proto").batch) == [kitchen, openings]
    assert "kitchen.room.temperature" in readings(decode(proto, **example_input("opentelemetry")))
    assert rows(decode(records(*samples("otlp_json"), timestamp=0), format="otlp_json").batch) == [
        kitchen,
        reading("h1", "room.temperature{floor=2}", 0, 18),
        openings,
        reading("h1", "room.temperature", 15, None),
    ]


def test_cloudevents(samples):
    structured, data, telegraf = samples("cloudevents")
    headers = {
        "specversion": "1.0",
        "source": "/homes/h1",
        "type": "temperature",
        "time": "2026-03-14T09:30:06Z",
    }
    binary = records(data, None, headers=[(f"ce_{key}", text.encode()) for key, text in headers.items()])
    assert rows(decode(records(structured, telegraf, timestamp=0) + binary, format="cloudevents").batch) == [
        event("/homes/h1", "com.example.door.opened", 5.25),
        reading("/homes/h1", "com.example.door.opened.front_door.open", 5.25, 1, "true"),
        reading("h1", "climate.temperature{host=gw1}", 0, 21.4),
        event("/homes/h1", "temperature", 6),
        reading("/homes/h1", "temperature.celsius", 6, 21.4),
        event("/homes/h1", "temperature", 6),
    ]
    assert {row[0] for row in rows(decode(binary, **example_input("cloudevents")).batch)} == {"h1"}


def test_kafka_connect(samples):
    kitchen = reading("default", "kitchen", 0, 21.4)
    unnamed = [reading("default", "temperature", 0, 21.4), reading("default", "battery", 0, 87)]
    decoded = decode(records(*samples("kafka_connect")), format="kafka_connect")
    assert rows(decoded.batch) == [kitchen, *unnamed, *unnamed, kitchen]


def test_confluent_avro(samples, shared, registry):
    notes = (shared / "messages" / "confluent_avro.txt").read_text().splitlines()
    registry.register(42, json.loads(next(line[3:] for line in notes if line.startswith("## {"))))
    registry.register(43, {"type": "object"}, schemaType="JSON")
    given = records(*(bytes.fromhex(line.decode()) for line in samples("confluent_avro")), key=b"h1")
    assert rows(decode(given, format="confluent_avro", schema_registry=registry.url).batch) == [
        reading("default", "kitchen", 0, 21.4),
        reading("default", "kitchen", 0, None),
        reading("default", "topic", 0, 21.4),
    ]
    decoded = decode(given[:1], **example_input("avro") | {"schema_registry": registry.url})
    assert rows(decoded.batch) == [reading("h1", "kitchen", 0, 21.4)]


def test_zigbee2mqtt(samples):
    devices = (b"kitchen_climate", b"front_door", b"hall_button", b"front_door/availability")
    lines = zip(samples("zigbee2mqtt"), devices, strict=True)
    given = [records(line, key=b"zigbee2mqtt/" + device)[0] for line, device in lines]
    found = rows(decode(given, **example_input("zigbee2mqtt")).batch)
    assert [row for row in found if not row[1].endswith((".battery", ".linkquality"))] == [
        reading("default", "kitchen_climate.humidity", 0, 48.2),
        reading("default", "kitchen_climate.temperature", 0, 21.4),
        reading("default", "front_door.contact", 5.25, 0, "false"),
        event("default", "hall_button.single", 9.12),
        reading("default", "front_door/availability.state", 0, None, "offline"),
    ]


def test_tasmota(samples):
    given = records(*samples("tasmota"), key=b"tele/plug1/SENSOR", timestamp=0)
    decoded = decode(given, **example_input("tasmota"))
    assert set(decoded.batch.times_us.tolist()) == {TIME_US}
    assert {"plug1.ENERGY.Power": 1830, "plug1.POWER": "ON"}.items() <= readings(decoded).items()
    assert reasons(decoded) == [(2, "clock_unset")]


def test_shelly(samples):
    device = "shellyplus1pm-0a1b2c3d4e5f"
    found = rows(decode(records(*samples("shelly"), timestamp=0), **example_input("shelly")).batch)
    assert [row for row in found if not row[1].endswith(".id") and "minute" not in row[1]] == [
        reading("default", f"{device}.switch:0.apower", 0.37, 1830.5),
        reading("default", f"{device}.switch:0.aenergy.total", 60.02, 212407.1),
        event("default", f"{device}.input:0.single_push", 70.5),
    ]
