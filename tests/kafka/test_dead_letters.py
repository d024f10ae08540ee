import asyncio

from eitestd.config.kafka import Kafka
from eitestd.formats.base import Reject
from eitestd.kafka import dead_letters
from eitestd.kafka.dead_letters import DeadLetters
from eitestd.model.status import Health, Status
from tests.support import free_port
from tests.support.records import records


def rejects(*values, **record):
    return [Reject(each, "malformed", "why") for each in records(*values, **record)]


def new_letters(servers, topic):
    status = Status()
    return DeadLetters(Kafka(bootstrap_servers=servers), topic, status, Health(status)), status


async def run_until(letters, condition):
    task = asyncio.create_task(letters.run())
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)


def test_with_no_broker_letters_wait_up_to_a_bound(monkeypatch):
    monkeypatch.setattr(dead_letters, "QUEUE_BYTES", 300_000)
    monkeypatch.setattr(dead_letters, "_LAST_LETTERS_S", 0.01)
    letters, status = new_letters(f"127.0.0.1:{free_port()}", "dead")
    letters.add(rejects(*[b"x" * 100_000] * 5))
    asyncio.run(run_until(letters, lambda: status.problems))
    assert status.problems["dead_letters"].startswith("cannot write to the dead-letter topic dead")
    assert status.dead_letters == {"sent": 0, "dropped": 2}


def test_a_letter_that_the_topic_refuses_does_not_hold_up_the_rest(kafka):
    topic = kafka.create_topic(max_message_bytes=50_000)
    letters, status = new_letters(kafka.bootstrap, topic)
    letters.add(rejects(b"x" * 100_000, None) + rejects(b"y", key=b"k" * 500_000, headers=[("h", None)]))
    letters.add(rejects(b"z", headers=[("h", None)]))
    asyncio.run(run_until(letters, lambda: sum(status.dead_letters.values()) == 4))
    assert (status.dead_letters["sent"], kafka.end_offsets(topic)) == (3, {0: 3})


def test_letters_from_the_dead_letter_topic_itself_are_not_sent_round_again(monkeypatch):
    monkeypatch.setattr(dead_letters, "QUEUE_BYTES", 0)
    for topic, queued in (("topic", 0), ("other", 1)):
        letters, status = new_letters("localhost:9092", topic)
        letters.add(rejects(b"x"))
        assert status.dead_letters["dropped"] == queued
