"""Windows will not replace or delete a file that any program has open."""

import threading

import pytest

from bci_online.errors import InputError
from bci_online.files import atomic_write, remove_partial_files
from tests.windows.console import only_on_windows

pytestmark = only_on_windows


@pytest.fixture
def path(tmp_path):
    (tmp_path / "trials.csv").write_bytes(b"old")
    return tmp_path / "trials.csv"


def test_a_brief_reader_is_waited_for(path):
    with path.open("rb") as reader, atomic_write(path) as file:
        file.write(b"new")
        threading.Timer(0.2, reader.close).start()
    assert path.read_bytes() == b"new"


def test_a_file_that_stays_open_is_kept_and_the_cause_is_told(path):
    refusal = pytest.raises(InputError, match=r"open in another program.*Close it")
    with path.open("rb"), refusal, atomic_write(path) as file:
        file.write(b"new")
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == b"old"


def test_tidying_passes_over_a_file_that_is_still_being_written(path):
    with atomic_write(path) as file:
        remove_partial_files(path.parent)
        file.write(b"new")
    assert path.read_bytes() == b"new"
