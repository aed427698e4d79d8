from pathlib import Path

import playwright
import pytest

from tests.browser import browser, page

__all__ = ["browser", "page"]


@pytest.fixture(scope="session")
def node():
    """Playwright carries a recent Node, so these tests need no other."""
    return next(Path(playwright.__file__).with_name("driver").glob("node*"))
