import pytest

from bci_online.session.folder import Folder


@pytest.fixture
def folder(tmp_path):
    return Folder("p01", tmp_path / "study")
