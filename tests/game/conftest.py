from pathlib import Path

import playwright
import pytest

from tests.browser import browser, page
from tests.windows.wine import skip_without_node

__all__ = ["browser", "page"]


@pytest.fixture(scope="session")
def node():
    """Playwright carries a recent Node, so these tests need no other."""
    skip_without_node()
    return next(Path(playwright.__file__).with_name("driver").glob("node*"))
