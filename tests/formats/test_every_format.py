"""What holds for every decoder."""

import random
from dataclasses import replace

import pytest

from eitestd.config.inputs import Input
from eitestd.config.limits import Limits
from eitestd.formats.decoding import InputDecoder
from eitestd.formats.hints import advise_format
from eitestd.model.times import EARLIEST_US, LATEST_US
from tests.formats.mutants import mutate
from tests.support.producers import PRODUCERS, input_of
from tests.support.records import TIME_US, example_input, prepare_and_decode, reasons, records, rows

TIME_S = TIME_US // 10**6
MUTANTS = 1_500


@pytest.fixture(params=PRODUCERS)
def name(request):
    return request.param


@pytest.fixture
def decoder(name, registry):
    return InputDecoder(Input(topic="topic", **input_of(name, "home", registry)), Limits())


def record_of(name, stream="meter", time_s=TIME_S, value=1.5):
    sent = PRODUCERS[name].send("home", stream, time_s, value)
    return records(sent.value, key=sent.key, headers=sent.headers, timestamp=0)[0]


def numbered(given):
    return [replace(record, offset=offset) for offset, record in enumerate(given)]


def test_one_topic_carries_readings_and_events(name, decoder):
    given = [record_of(name), record_of(name, "started", value=None)]
    decoded = prepare_and_decode(decoder, given)
    assert ("home", PRODUCERS[name].stream.format("meter"), False, TIME_US, 1.5, None) in rows(decoded.batch)
    assert ("home", PRODUCERS[name].event.format("started"), True, TIME_US, None, None) in rows(decoded.batch)
    assert decoded.rejects == []


def test_null_value_empty_bytes_and_null_are_counted_and_the_fourth_is_read(name, decoder):
    good = record_of(name)
    # In CloudEvents' binary mode, headers alone are an event.
    headers = () if name == "cloudevents_binary" else good.headers
    decoded = prepare_and_decode(
        decoder, numbered([*records(None, b"", b"null", key=good.key, headers=headers), good])
    )
    assert [offset for offset, _ in reasons(decoded)] == [0, 1, 2]
    assert set(decoded.origins.tolist()) == {3}


def test_a_reading_dated_far_ahead_is_rejected_and_the_rest_are_kept(name, decoder):
    given = numbered(record_of(name, time_s=TIME_S + ahead_s) for ahead_s in (0, 10**9, 60))
    decoded = prepare_and_decode(decoder, given)
    assert reasons(decoded) == [(1, "future")]
    assert set(decoded.batch.times_us.tolist()) == {TIME_US, TIME_US + 60 * 10**6}


def test_a_clock_that_is_not_set_is_rejected_except_in_the_native_format(name, decoder):
    decoded = prepare_and_decode(decoder, [record_of(name, time_s=21)])
    assert reasons(decoded) == ([] if name == "native" else [(0, "clock_unset")])


def test_control_characters_and_markup_in_a_name_stay_as_they_are(name, decoder):
    odd = "<b>\x1b[31m\x7fé\u202e"
    decoded = prepare_and_decode(decoder, [record_of(name, odd)])
    assert PRODUCERS[name].stream.format(odd) in [row[1] for row in rows(decoded.batch)]


def test_a_message_in_the_wrong_format_is_recognised(name):
    format_ = PRODUCERS[name].settings.get("format")
    advice = advise_format(record_of(name), Input(topic="topic"))
    if format_ is not None:
        assert advice.endswith(f"write format: {format_}")
    else:
        assert advice == (None if name == "native" else "it is not the native format; add paths")


def test_a_mutated_message_is_read_or_counted(name, decoder):
    check_mutants(decoder, [record_of(name), record_of(name, "started", value=None)], random.Random(name))


@pytest.mark.parametrize(
    "producer",
    [
        "home_assistant",
        "telegraf_influx",
        "telegraf_json",
        "otlp_json",
        "cloudevents",
        "kafka_connect",
        "shelly",
    ],
)
def test_a_mutated_sample_is_read_or_counted(producer, samples):
    settings = example_input(producer) if producer == "shelly" else {"format": producer}
    decoder = InputDecoder(Input(topic="topic", **settings), Limits())
    check_mutants(decoder, records(*samples(producer)), random.Random(producer))


def check_mutants(decoder, originals, choose):
    given = numbered(mutate(choose.choice(originals), choose) for _ in range(MUTANTS))

    decoded = prepare_and_decode(decoder, given)

    assert [reject for reject in decoded.rejects if reject.reason == "internal_error"] == []
    rejected, read = [offset for offset, _ in reasons(decoded)], set(decoded.origins.tolist())
    assert len(rejected) == len(set(rejected))
    assert read.union(rejected) == set(range(MUTANTS))
    assert min(len(read), len(rejected)) > MUTANTS / 50
    for site, stream, _, time_us, value, text in rows(decoded.batch):
        assert site.encode() and stream.encode() and (text is None or text.encode())
        assert EARLIEST_US <= time_us < LATEST_US and abs(value or 0) < float("inf")
    assert all(reject.detail.encode() for reject in decoded.rejects)
