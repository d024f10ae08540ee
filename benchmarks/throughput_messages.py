"""A backlog in each format, as its producers write it. Every device reports once a minute.

Each backlog has 400 devices, of which one stream each is monitored against an event that comes twice a day.
"""

import json
import random
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

HOMES, DEVICES = 100, 4
ROOMS = ("kitchen", "hall", "bathroom", "attic")
_START_S = 1_700_000_040
_EVENTS_A_MINUTE = 1 / (12 * 60)


class Backlog(NamedTuple):
    title: str
    inputs: dict[str, dict]
    """The settings of each topic."""
    monitor: dict
    write: Callable
    """(home, time_s, has_event, random) to the topic, key and body of a home's messages of one minute."""

    def minutes(self):
        """Without end, each minute's list of (home, topic, key, body)."""
        choose, time_s = random.Random(0), _START_S
        while True:
            yield [
                (home, topic, key and key.encode(), body.encode())
                for home in range(HOMES)
                for topic, key, body in self.write(home, time_s, choose.random() < _EVENTS_A_MINUTE, choose)
            ]
            time_s += 60


def _iso(time_s, timespec="auto"):
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec=timespec)


def _native(home, time_s, has_event, choose):
    site, time = f"home-{home}", _iso(time_s).replace("+00:00", "Z")
    if has_event:
        yield "native", site, f'{{"site":"{site}","event":"washer_started","time":"{time}"}}'
    for device in range(DEVICES):
        value = choose.expovariate(1 / 400)
        yield (
            "native",
            site,
            f'{{"site":"{site}","stream":"meter_{device}","time":"{time}","value":{value:.1f}}}',
        )


def _home_assistant(home, time_s, has_event, choose):
    """One installation, with a group of entities for each of the other formats' homes."""

    def state(entity, text, after_s, attributes):
        time = _iso(time_s + after_s)
        return (
            "home_assistant",
            entity,
            f'{{"entity_id": "{entity}", "state": "{text}", "attributes": {{{attributes}, "friendly_name": '
            f'"{entity[7:].title()}"}}, "last_changed": "{time}", "last_reported": "{time}", "last_updated": '
            f'"{time}", "context": {{"id": "{choose.getrandbits(104):026X}", "parent_id": null, '
            '"user_id": null}}',
        )

    if has_event or choose.random() < 0.1:
        door, kind = ("washer", "running") if has_event and home == 0 else (f"door_{home}", "door")
        yield state(f"binary_sensor.{door}", "on", choose.random(), f'"device_class": "{kind}"')
        yield state(f"binary_sensor.{door}", "off", 1 + choose.random(), f'"device_class": "{kind}"')
    for room in ROOMS:
        watts = "unavailable" if choose.random() < 0.01 else f"{choose.expovariate(1 / 400):.1f}"
        attributes = '"state_class": "measurement", "unit_of_measurement": "W", "device_class": "power"'
        yield state(f"sensor.{room}_{home}_power", watts, 2 + 50 * choose.random(), attributes)


def _telegraf(home, time_s, has_event, choose):
    tags = f"home=h{home},host=gw{home}"
    if has_event:
        yield (
            "telegraf",
            f"gw{home}",
            f'washer,{tags},room=bathroom action="washer_started" {time_s}000000000\n',
        )
    for room in ROOMS:
        fields = (
            f"temperature={choose.gauss(21, 2):.1f},humidity={choose.randrange(30, 70)}i,"
            f"pressure={choose.gauss(1013, 5):.1f},battery={choose.randrange(80, 100)}i"
        )
        time_ns = time_s * 10**9 + choose.randrange(50 * 10**9)
        yield "telegraf", f"gw{home}", f"climate,{tags},room={room} {fields} {time_ns}\n"


def _zigbee2mqtt(home, time_s, has_event, choose, rooms=ROOMS):
    def message(device, **fields):
        seen = _iso(time_s + 50 * choose.random(), "milliseconds").replace("+00:00", "Z")
        fields |= {"battery": 87, "last_seen": seen, "linkquality": choose.randrange(60, 160)}
        return (
            "zigbee2mqtt",
            f"home-{home}/{device}",
            json.dumps(fields, separators=(",", ":"), sort_keys=True),
        )

    if has_event:
        yield message("washer", action="started")
    for room in rooms:
        temperature, humidity = round(choose.gauss(21, 2), 1), round(choose.gauss(50, 5), 1)
        yield message(room, temperature=temperature, humidity=humidity, voltage=2995)


def _tasmota(home, time_s, choose):
    watts, time = round(choose.expovariate(1 / 400)), _iso(time_s + 3_600 + choose.randrange(50))[:19]
    return (
        "tasmota",
        f"home-{home}/plug/SENSOR",
        f'{{"Time":"{time}","ENERGY":{{"TotalStartTime":"2023-11-02T18:04:51",'
        f'"Total":{(time_s - _START_S) / 9_000:.3f},"Yesterday":1.630,"Today":0.412,"Period":3,'
        f'"Power":{watts},"ApparentPower":{watts + 16},"ReactivePower":243,"Factor":0.99,'
        f'"Voltage":{choose.randrange(226, 235)},"Current":{watts / 230:.3f}}}}}',
    )


def _shelly(home, time_s, choose):
    device, watts = f"shellyplus1pm-{home:012x}", choose.expovariate(1 / 400)
    return (
        "shelly",
        f"home-{home}/{device}/events/rpc",
        f'{{"src":"{device}","dst":"{device}/events","method":"NotifyStatus","params":{{'
        f'"ts":{time_s + 50 * choose.random():.2f},"switch:0":{{"id":0,"apower":{watts:.1f},'
        f'"current":{watts / 230:.3f}}}}}}}',
    )


def _by_paths(home, time_s, has_event, choose):
    """A home has two Zigbee sensors, a Tasmota plug and a Shelly relay. Its name is in each key."""
    yield from _zigbee2mqtt(home, time_s, has_event, choose, ROOMS[:2])
    yield _tasmota(home, time_s, choose)
    yield _shelly(home, time_s, choose)


_BY_PATHS = {
    "zigbee2mqtt": {
        "change_only": True,
        "paths": {"site": "$key.0", "stream": "$key.1+", "event": "{$key.1+}_{action}", "time": "last_seen"},
    },
    "tasmota": {"timezone": "Europe/Berlin", "paths": {"site": "$key.0", "stream": "$key.1", "time": "Time"}},
    "shelly": {
        "change_only": True,
        "paths": {
            "site": "$key.0",
            "stream": "src",
            "time": "params.ts",
            "value": "params",
            "each": "params.events",
            "event": "{src}.{component}.{event}",
        },
    },
}
_TELEGRAF_PATHS = {"site": "home", "stream": "{room}.{name}", "event": "fields.action"}
_WASHER = {"event": {"name": "washer_started"}}

BACKLOGS = {
    "native": Backlog("Native JSON", {"native": {}}, _WASHER, _native),
    "home_assistant": Backlog(
        "Home Assistant",
        {"home_assistant": {"format": "home_assistant"}},
        {"event": {"stream": "binary_sensor.washer", "to": "on"}, "streams": ["sensor.*"]},
        _home_assistant,
    ),
    "telegraf": Backlog(
        "Telegraf line protocol, four fields a line",
        {"telegraf": {"format": "telegraf_influx", "paths": _TELEGRAF_PATHS}},
        _WASHER | {"streams": ["*.temperature"]},
        _telegraf,
    ),
    "paths": Backlog(
        "JSON by paths: Zigbee2MQTT, Tasmota and Shelly",
        _BY_PATHS,
        _WASHER | {"streams": ["*.temperature", "*.Power", "*.apower"]},
        _by_paths,
    ),
}
