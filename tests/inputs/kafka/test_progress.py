from eitestd.inputs.kafka.progress import Progress


def test_a_mark_clears_once_its_end_is_reached_and_not_before():
    progress = Progress(position=0, now_s=0)
    progress.saw_end(10, "first", now_s=1)
    progress.saw_end(20, "second", now_s=2)
    progress.move_to(9, now_s=1_000)
    assert (progress.take_cleared(), progress.lag) == (None, 11)
    progress.move_to(15, now_s=1_001)
    assert [progress.take_cleared(), progress.take_cleared()] == ["first", None]


def test_an_idle_partition_clears_for_the_newest_mark():
    progress = Progress(position=0, now_s=0)
    for mark in range(100):
        progress.saw_end(0, mark, now_s=mark)
    assert progress.take_cleared() == 99


def test_a_reader_that_is_always_behind_still_clears():
    progress, cleared = Progress(position=0, now_s=0), []
    for second in range(100):
        progress.saw_end(second + 20, second, now_s=second)
        progress.move_to(second, now_s=second)
        cleared.append(progress.take_cleared())
    assert all(mark is None or mark + 20 <= position for position, mark in enumerate(cleared))
    assert progress.cleared >= 60
