"""Our recordings in pyxdf with its defaults, and in libxdf, which SigViewer uses."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from bci_online.recordings.read import read_recording
from tests.cues.test_cued_file import RATE, add_second, new_session_file

# `run --record` wrote this from `simulate --layout 3 --rate 64`. Never remake it.
FORMAT_3 = Path(__file__).parent / "format3" / "synthetic-use.xdf"
SECONDS = (10, 11, 12, 14, 15, 16)  # a gap that pyxdf would smooth over


@pytest.fixture(params=[("left", "right"), ()], ids=["cued", "use"])
def saved(request, tmp_path):
    """The file, its first channel, and each marker's time and text."""
    samples, marks = [], []
    with (tmp_path / "a.xdf").open("wb") as file:
        saved = new_session_file(file, classes=request.param)
        for second in SECONDS:
            saved.note(["go", str(second)], second + 0.25, ["what", "when"])
            saved.log("{}", second + 0.25)
            marks += [(second + 0.25, "{}")]
            marks += [(second + 0.25, f'{{"what": "source:go", "when": "source:{second}"}}')]
            if request.param:
                saved.mark("left", second + 0.5)
                marks.append((second + 0.5, "left"))
            samples.append(add_second(saved, second)[:, 0])
        saved.finish()
    return tmp_path / "a.xdf", np.concatenate(samples).astype(np.float32), sorted(marks)


def assert_right(stamps, values, events, samples, marks):
    np.testing.assert_array_equal(np.float32(values), samples)
    np.testing.assert_allclose(stamps, np.add.outer(SECONDS, np.arange(RATE) / RATE).ravel())
    assert sorted(events) == marks


def test_pyxdf_with_its_defaults(saved):
    eeg, *others = pyxdf.load_xdf(saved[0])[0]
    events = [
        (stamp, text)
        for stream in others
        for stamp, (text,) in zip(stream["time_stamps"], stream["time_series"], strict=True)
    ]
    assert_right(eeg["time_stamps"], eeg["time_series"][:, 0], events, *saved[1:])


@pytest.fixture(scope="module")
def libxdf(tmp_path_factory):
    is_installed = shutil.which("c++") and Path("/usr/include/xdf.h").exists()
    if not is_installed and "CI" not in os.environ:
        pytest.skip("needs a C++ compiler and libxdf-dev")
    program, source = (
        tmp_path_factory.mktemp("xdf") / "dump",
        Path(__file__).with_name("libxdf_dump.cpp"),
    )
    subprocess.run(["c++", "-o", program, source, "-lxdf"], check=True)

    def load(path):
        lines = subprocess.run([program, path], capture_output=True, text=True, check=True).stdout
        rows = [line.split("\t") for line in lines.splitlines()]
        stamps, values = np.array([row[1:] for row in rows if row[0] == "sample"], dtype=float).T
        return stamps, values, [(float(row[1]), row[2]) for row in rows if row[0] == "event"]

    return load


def test_libxdf(saved, libxdf):
    assert_right(*libxdf(saved[0]), *saved[1:])


def test_a_format_3_recording_of_use_opens_whole(libxdf):
    recording = read_recording(FORMAT_3)
    assert (recording.channels, recording.rate, recording.notices) == (("C3", "C4", "Cz"), 64, ())
    assert {"source:request:marker:kept", "source:request:halt"} <= {c.name for c in recording.cues}
    np.testing.assert_allclose(libxdf(FORMAT_3)[1], recording.samples[:, 0], rtol=1e-6)
