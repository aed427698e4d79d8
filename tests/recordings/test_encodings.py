"""Text as editors, Excel and PowerShell save it."""

import tracemalloc

import pytest

from bci_online.errors import InputError
from bci_online.files import read_toml
from bci_online.recordings.text.encoding import open_text
from tests.recordings import writers
from tests.recordings.writers import noise, notices, read, refusal

SAVED = [
    ("Füße", "Hände", "utf-8"),
    ("Füße", "Hände", "utf-8-sig"),
    ("左手", "右手", "utf-16"),
    ("左手", "右手", "utf-32"),
    ("Füße", "Hände", "cp1252"),
    ("mão", "pés", "cp1252"),
    ("lewa ręka", "prawa ręka", "cp1250"),
    ("левая", "правая", "cp1251"),
    ("左手", "右手", "gbk"),
    ("左手", "右手", "cp932"),
    ("왼손", "오른손", "cp949"),
]


@pytest.mark.parametrize(("first", "second", "encoding"), SAVED)
def test_labels_that_come_after_many_plain_rows_are_read(tmp_path, first, second, encoding):
    text = writers.labelled_text(noise(40), cues=((34, 2, first), (37, 2, second)))
    recording = read(writers.write(tmp_path / "a.csv", text, encoding))
    assert [cue.name for cue in recording.cues] == [first, second]
    assert ("not UTF-8" in notices(recording)) != encoding.startswith("utf")


@pytest.mark.parametrize(("first", "second", "encoding"), SAVED)
def test_settings_are_read(tmp_path, first, second, encoding):
    text = f'[events]\nT1 = "{first}"\nT2 = "{second}"\n'
    path = writers.write(tmp_path / "a.toml", text, encoding)
    assert read_toml(path, "settings file") == {"events": {"T1": first, "T2": second}}


def test_the_annotations_of_an_edf_are_utf_8(tmp_path):
    cues = ((1, 1, "à gauche"), (3, 1, "Å voilà"), (5, 1, "右手"))
    assert writers.cue_list(read(writers.write_edf(tmp_path / "a.edf", noise(), cues=cues))) == cues


def test_the_zeros_that_a_crash_leaves_are_no_text(tmp_path):
    path = writers.write(tmp_path / "a.csv", writers.labelled_text(noise()) + "\0" * 20_000)
    assert writers.cue_list(read(path)) == writers.CUES


def test_labels_may_end_in_a_zero_byte(tmp_path):
    text = writers.labelled_text(noise(), cues=[(*cue[:2], f"{cue[2]}\0") for cue in writers.CUES])
    assert writers.cue_list(read(writers.write(tmp_path / "a.csv", text))) == writers.CUES


def test_a_binary_file_is_refused(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(noise().tobytes())
    assert "it is not text" in refusal(path)
    with pytest.raises(InputError, match="is not text"):
        read_toml(path, "settings file")


def test_opening_a_large_table_does_not_hold_it_in_memory(tmp_path):
    rows = "0.25,-12.5,33.75,8.5,left\n" * 400_000
    path = writers.write(tmp_path / "a.csv", rows + "0,0,0,0,Füße\n", "cp1252")
    open_text(path)  # the first call loads the detector's tables
    tracemalloc.start()
    encoding = open_text(path).encoding
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "Füße".encode("cp1252").decode(encoding) == "Füße" and peak < len(rows) / 2
