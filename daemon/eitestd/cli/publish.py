"""`eitestd publish`."""

from eitestd.cli.data_files import ConfigOption, DataArgument, read_data


def publish(config_path: ConfigOption, data: DataArgument) -> None:
    """Send files to the configured topics, in time order and keyed by site.

    Readings go to the first input in the json format. Events go to the one with "event" in its name, else
    to the second, else to the only one.
    """
    import asyncio
    import logging

    from eitestd.cli.terminal import counted, note_dropped, progress_bar
    from eitestd.config.loader import load_config
    from eitestd.errors import InputError
    from eitestd.inputs.kafka.publisher import BATCH_ROWS, choose_topics, publish_batches

    config = load_config(config_path)
    topics = choose_topics(config.inputs)
    if topics is None:
        raise InputError(f"{config_path}: inputs: no topic has the json format; add - {{topic: metrics}}")
    recording = read_data(data)
    # aiokafka logs every retry; the one failure that counts is raised.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    with progress_bar() as progress:
        task = progress.add_task("Publishing", total=len(recording))
        batches = recording.batches(BATCH_ROWS)
        asyncio.run(publish_batches(config.kafka, topics, batches, lambda b: progress.advance(task, len(b))))
    events = recording.event_count
    sent = ((len(recording) - events, "reading", topics.readings), (events, "event", topics.events))
    print("Published " + " and ".join(f"{counted(n, noun)} to {topic}" for n, noun, topic in sent if n))
    note_dropped(recording.dropped)
