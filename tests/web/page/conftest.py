import pytest

from tests.support.page import served_page


@pytest.fixture
def page():
    with served_page() as served:
        yield served
