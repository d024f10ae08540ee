"""`eitestd publish`."""

from eitestd.cli.data_files import (
    ConfigOption,
    DataArgument,
    DatesOption,
    DecimalOption,
    EncodingOption,
    TimeColumnOption,
    TimezoneOption,
    names_in,
    read_data,
)
from eitestd.files.options import ReadOptions


def publish(
    config_path: ConfigOption,
    data: DataArgument,
    time_column: TimeColumnOption = None,
    dates: DatesOption = None,
    timezone: TimezoneOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Send files to the configured topics, in time order and keyed by site.

    Readings go to the first input in the json format. Events go to the one with "event" in its name, else
    to the second, else to the only one.
    """
    import asyncio

    from eitestd.cli.terminal import note, note_dropped, progress_bar
    from eitestd.config.loader import load_config
    from eitestd.kafka.internals import silence_aiokafka
    from eitestd.kafka.publisher import BATCH_ROWS, choose_topics, publish_batches
    from eitestd.model.errors import InputError
    from eitestd.model.words import counted

    config = load_config(config_path)
    topics = choose_topics(config.inputs)
    if topics is None:
        raise InputError(f"{config_path}: inputs: no topic has the json format; add - {{topic: metrics}}")
    options = ReadOptions(time_column, dates, timezone, decimal, encoding)
    recording = read_data(data, options, names_in(config.monitors))
    silence_aiokafka()
    with progress_bar() as progress:
        task = progress.add_task("Publishing", total=len(recording))
        batches = recording.batches(BATCH_ROWS)
        asyncio.run(publish_batches(config.kafka, topics, batches, lambda b: progress.advance(task, len(b))))
    events = recording.event_count
    sent = ((len(recording) - events, "reading", topics.readings), (events, "event", topics.events))
    print("Published " + " and ".join(f"{counted(n, noun)} to {topic}" for n, noun, topic in sent if n))
    note_dropped(recording.dropped)
    if any(part.change_only for part in recording.parts) and any(m.hold is None for m in config.monitors):
        note("These files hold changes only, which native messages cannot say; give the monitors hold: true")
