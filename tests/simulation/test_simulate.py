import json
from contextlib import closing
from itertools import cycle

import numpy as np
import pytest

from bci_online.headset.marker_reader import MarkerReader
from bci_online.recordings.read import read_recording
from bci_online.simulation.headset import SyntheticHeadset
from bci_online.simulation.live import LiveHeadset
from bci_online.simulation.save import save_session
from bci_online.simulation.session import synthetic_recording
from bci_online.transport.discovery import wait_for_stream
from bci_online.transport.inlet import Inlet
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import MarkerOutlet
from tests.live import PATIENCE_S, unique, until
from tests.support import assert_refused, cli, started


@pytest.mark.parametrize("name", ["session.xdf", "session.fif"])
def test_a_saved_session_reads_back(tmp_path, name):
    made = synthetic_recording(trials_per_class=2)
    save_session(made, tmp_path / name)
    read = read_recording(tmp_path / name)
    assert (read.channels, read.rate, read.notices) == (made.channels, made.rate, ())
    np.testing.assert_allclose(read.samples, made.samples, atol=1e-3)
    assert [cue.name for cue in read.cues] == [cue.name for cue in made.cues]
    times = [[(cue.onset_s, cue.duration_s) for cue in each.cues] for each in (read, made)]
    np.testing.assert_allclose(*times, atol=1.5 / made.rate)


def test_calibrate_takes_the_file_with_no_further_flags(tmp_path):
    assert "synthetic" in cli("simulate", "--out", "s.xdf", "--trials", 8, cwd=tmp_path).stdout
    done = cli("calibrate", "s.xdf", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert set(json.loads(done.stdout)["classes"]) == {"left", "right", "rest"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "kept.xdf"], "already exists"),
        (["--out", "new.txt"], ".xdf or .fif"),
        (["--out", "new.xdf", "--follow", "cues"], "--follow has no effect with --out"),
        (["--out", "new.xdf", "--classes", "left,left"], "named twice"),
        (["--seconds", "nan"], "finite"),
    ],
)
def test_mistakes_are_refused_and_change_no_file(tmp_path, words, cause):
    (tmp_path / "kept.xdf").write_text("earlier")
    assert_refused(cli("simulate", *words, cwd=tmp_path), cause)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_stream_carries_the_headsets_samples_and_marks_each_cue():
    name = unique()
    with (
        LiveHeadset(SyntheticHeadset(), name, cycle(["left"])) as live,
        Inlet(wait_for_stream(name)) as inlet,
        closing(MarkerReader(wait_for_stream(f"{name}-markers"))) as markers,
    ):
        inlet.open()
        assert [live.step() for _ in range(4)] == [True, False, False, False]
        samples, stamps = inlet.pull(PATIENCE_S, 4)
        assert [text for text, _ in until(markers.pull)] == ["left"]
    np.testing.assert_allclose(samples, SyntheticHeadset().read(4, "left"))
    assert stamps[0] == live.cue_stamp


def test_it_imagines_what_another_program_cues():
    name, heard = unique(), []
    with (
        MarkerOutlet(f"{name}-game") as game,
        started("simulate", "--name", name, "--follow", f"{name}-game") as process,
        closing(MarkerReader(wait_for_stream(f"{name}-markers"))) as imagined,
    ):

        def hears(cue):
            heard.extend(text for text, _ in imagined.pull())
            return heard[-1:] == [cue]

        assert game.wait_for_reader(PATIENCE_S)
        for marker, cue in [("right", "right"), ("anything else", "rest"), ("left", "left")]:
            game.push(marker, local_clock())
            until(lambda cue=cue: hears(cue))
    assert process.returncode == 0
