import pytest

from eitestd.config.base import split_address
from eitestd.config.http import Http
from eitestd.config.kafka import Kafka
from eitestd.model.times import DAY


@pytest.mark.parametrize("servers", ["a:1, b", ["a:1", "b"]])
def test_brokers_are_a_list_or_one_text(servers):
    assert Kafka(bootstrap_servers=servers).bootstrap_servers == ("a:1", "b")


def test_start_from_is_a_place_or_a_duration():
    assert [Kafka(start_from=start).start_from for start in ("latest", "7d")] == ["latest", 7 * DAY]


@pytest.mark.parametrize(("text", "parts"), [("[::1]:80", ("::1", 80)), (":9787", ("", 9787))])
def test_addresses(text, parts):
    assert split_address(text) == parts


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        (Kafka, {"bootstrap_servers": "kafka://a:1"}, "takes no scheme"),
        (Kafka, {"bootstrap_servers": ""}, "no broker is given"),
        (Kafka, {"start_from": "beginning"}, "write earliest, latest or a duration"),
        (Kafka, {"start_from": "60"}, "has no unit"),
        (Http, {"listen": "9787"}, "write 127.0.0.1:9787"),
        (Http, {"listen": "localhost"}, "has no port"),
        (Http, {"listen": "localhost:99999"}, "up to 65535"),
    ],
)
def test_mistakes_name_their_mend(section, keys, message):
    with pytest.raises(ValueError, match=message):
        section(**keys)
