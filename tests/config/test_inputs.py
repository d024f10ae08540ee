import sys
from typing import get_args

import pytest

from eitestd.config.inputs import Format
from eitestd.config.loader import load_config, parse_config
from eitestd.model.errors import InputError
from tests.support import REPOSITORY


def input_of(text):
    return parse_config(f"inputs:\n- {text}\nmonitors: [{{name: m, event: {{name: e}}}}]", "c.yaml").inputs[0]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("{format: json}", "inputs[0]: topic is missing; add it, or topic_pattern"),
        ("{topic: t, topic_pattern: t.*}", "inputs[0]: give either topic or topic_pattern"),
        ("{topic_pattern: sensors-*}", "is a glob, not a regular expression; write sensors-.*"),
        ('{topic_pattern: "*.power"}', "is not a regular expression (nothing to repeat at position 0)"),
        ("{topic: t, format: avro}", 'format: "avro" is not a choice; write json, home_assistant,'),
        ("{topic: t, timezone: Berlin}", 'timezone: "Berlin" is not a time zone; write one such as'),
        ("{topic: t, timezone: ../Europe}", "is not a time zone"),
        ("{topic: t, timezone: Europe}", "is not a time zone"),
        ("{topic: t, stream: sensor}", "inputs[0].stream: unknown key here; it belongs under inputs.paths"),
        ("{topic: t, paths: {site: a..b}}", 'paths.site: "a..b" is not a path'),
        ('{topic: t, paths: {stream: "{a}.{b"}}', "has a brace with no partner"),
        ('{topic: t, paths: {time: "{a} {b}"}}', "is more than a path"),
        ("{topic: t, paths: {value: data.*}}", "a path takes no wildcard"),
        ("{topic: t, paths: {site: $header.x}}", "write $key, $topic or $headers.NAME"),
        ("{topic: t, paths: {site: [a]}}", "must be a path such as data.room"),
        ("{topic: t, format: otlp_json, paths: {time: t}}", "otlp_json fixes time and value"),
        ('{topic: t, schema_registry: "http://r"}', "json has no schemas"),
        ('{topic: t, format: confluent_avro, schema_registry: "r:8081"}', "is not one URL"),
        (
            "{topic: t, format: confluent_avro, schema_registry: {username: u}}",
            "give both username and password",
        ),
    ],
)
def test_a_mistake_is_named(text, error):
    with pytest.raises(InputError, match=r"^c\.yaml:2: inputs\[0\]") as caught:
        input_of(text)
    assert error in str(caught.value)


def test_a_password_in_the_registry_url_is_refused_and_not_shown():
    with pytest.raises(InputError, match="takes no user or password") as caught:
        input_of('{topic: t, format: confluent_avro, schema_registry: "http://me:hunter2@r"}')
    assert "hunter2" not in str(caught.value)


def test_braces_without_quotes_are_still_a_path():
    assert input_of("{topic: t, paths: {site: {home}}}") == input_of("{topic: t, paths: {site: home}}")


@pytest.mark.parametrize(
    ("format_", "module", "extra"),
    [("confluent_avro", "fastavro", "avro"), ("otlp_proto", "opentelemetry", "otlp")],
)
def test_a_missing_extra_names_the_command(format_, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"format: {format_} needs .* pip install 'eitestd\[{extra}\]'"):
        input_of(f"{{topic: t, format: {format_}}}")


def test_every_format_has_an_example_config():
    configs = map(load_config, (REPOSITORY / "config").glob("*.yaml"))
    formats = {input_.format for config in configs for input_ in config.inputs}
    assert set(get_args(Format)) - formats == {
        "telegraf_json",
        "otlp_json",
    }  # each is one word from its twin's
