import doctest
from pathlib import Path


def test_the_library_page_shows_what_its_examples_print():
    outcome = doctest.testfile(str(Path(__file__).parents[2] / "docs" / "library.md"), module_relative=False)
    assert outcome.attempted > 0
    assert outcome.failed == 0
