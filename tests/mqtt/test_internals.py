import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.enums import CallbackAPIVersion

from eitestd.mqtt.internals import MOST_PAYLOAD_BYTES, BufferedClient

PONG = b"\xd0\x00"
SENT = st.tuples(
    st.text("aé/", min_size=1, max_size=5),
    st.sampled_from([0, 1, 120, 127, 300, 16_380, 20_000]).map(lambda size: b"\x32" * size),
    st.sampled_from([0, 1]),
    st.booleans(),
)


def new_client():
    client = BufferedClient(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 0
    client.connect("localhost")  # it has no socket
    client.drain()
    return client


@settings(max_examples=40)
@given(st.lists(SENT, max_size=5), st.lists(st.integers(1, 200), max_size=20))
def test_what_paho_writes_is_read_wherever_it_is_cut(messages, lengths):
    writer, reader, heard, expected, stream = new_client(), new_client(), [], [], b""
    reader.on_packet, reader.on_pong = heard.append, lambda: heard.append("pong")
    for topic, payload, qos, retain in messages:
        mid = writer.publish(topic, payload, qos, retain).mid
        stream += writer.drain() + PONG
        expected += [(topic.encode(), payload, mid * qos, retain, False), "pong"]
    for length in [*lengths, len(stream)]:
        reader.feed(memoryview(stream[:length]))
        stream = stream[length:]
    assert heard == expected


@pytest.mark.parametrize("times", [1, 1.01, 6])
def test_a_huge_message_is_cut_as_it_comes_and_the_next_is_whole(times):
    writer, reader, heard, size = new_client(), new_client(), [], int(times * MOST_PAYLOAD_BYTES)
    reader.on_packet = heard.append
    for payload in (bytes(size), b"21.5"):
        writer.publish("home/x", payload, 1)
    stream = memoryview(writer.drain())
    tracemalloc.start()
    try:
        for at in range(0, len(stream), 300_000):
            reader.feed(stream[at : at + 300_000])
        assert tracemalloc.get_traced_memory()[1] < 4 * MOST_PAYLOAD_BYTES
    finally:
        tracemalloc.stop()
    huge, small = (packet.payload for packet in heard)
    assert (len(huge) > MOST_PAYLOAD_BYTES, small) == (times > 1, b"21.5")
