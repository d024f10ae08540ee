import math

import pytest

from eitestd.files.data_file import DataFile
from eitestd.files.options import ReadOptions
from eitestd.files.reader import read_recording


@pytest.fixture
def read():
    """Reads files given by their content. They are named a, b, ..."""

    def read(*contents, keep_apart=False, **options):
        encoded = [content.encode() if isinstance(content, str) else content for content in contents]
        files = [DataFile(chr(97 + i), lambda c=c: c, ReadOptions(**options)) for i, c in enumerate(encoded)]
        return read_recording(files, keep_apart=keep_apart)

    return read


@pytest.fixture
def rows(read):
    """The same as (seconds, site, name, value). The value is "EVENT", a text, a number, or None for a gap."""

    def rows(*contents, batch_rows=1_000, **options):
        found = []
        for batch in read(*contents, **options).batches(batch_rows):
            for i in range(len(batch)):
                site, name, is_event = batch.sources[batch.source_ids[i]]
                text = None if batch.texts is None else batch.texts[i]
                number = None if math.isnan(batch.values[i]) else float(batch.values[i])
                found.append(
                    (int(batch.times_us[i]) / 1e6, site, name, "EVENT" if is_event else text or number)
                )
        return found

    return rows
