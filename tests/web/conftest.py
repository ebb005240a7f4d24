import pytest

from tests.needs import require
from tests.web.browser import Tabs, chromium, find_chromium


@pytest.fixture(scope="module")
def browser():
    """One for each module: Playwright keeps an event loop running on this thread, which would upset other tests."""
    require(find_chromium(), "needs Chromium on PATH")
    with chromium() as running:
        yield running


@pytest.fixture
def tabs(browser):
    """Fails the test on a console error, an uncaught exception or a request to another host."""
    opened = Tabs(browser)
    yield opened
    assert opened.close() == []
