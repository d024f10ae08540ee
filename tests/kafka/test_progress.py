from eitestd.kafka.progress import Progress


def test_a_mark_clears_once_its_end_is_reached_and_not_before():
    progress = Progress(position=0)
    progress.saw_end(10, "first")
    progress.saw_end(20, "second")
    progress.position = 9
    assert progress.take_cleared() is None
    progress.position = 15
    assert [progress.take_cleared(), progress.take_cleared()] == ["first", None]


def test_an_idle_partition_clears_for_the_newest_mark():
    progress = Progress(position=0)
    for mark in range(100):
        progress.saw_end(0, mark)
    assert progress.take_cleared() == 99


def test_a_reader_that_is_always_behind_still_clears():
    progress, cleared = Progress(position=0), []
    for second in range(100):
        progress.saw_end(second + 20, second)
        progress.position = second
        cleared.append(progress.take_cleared())
    assert all(mark is None or mark + 20 <= position for position, mark in enumerate(cleared))
    assert progress.cleared >= 60
