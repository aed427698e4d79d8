import json
import os
import subprocess
import sys
import time
from contextlib import closing
from itertools import cycle
from queue import SimpleQueue
from types import SimpleNamespace

import numpy as np
import pytest

from bci_online.headset.marker_reader import MarkerReader
from bci_online.recordings.read import read_recording
from bci_online.sources.simulation.headset import SyntheticHeadset
from bci_online.sources.simulation.keyboard import KeyboardCues, reading_keys
from bci_online.sources.simulation.live import LiveHeadset
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from bci_online.transport.inlet import Inlet
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import MarkerOutlet
from tests.rigs import PATIENCE_S, unique, until, wait_for_stream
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
        assert [marker.values for marker in until(markers.pull)] == [("left",)]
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
            heard.extend(marker.values[0] for marker in imagined.pull())
            return heard[-1:] == [cue]

        assert game.wait_for_reader(PATIENCE_S)
        for marker, cue in [
            ("right", "right"),
            ("anything else", "rest"),
            ("left", "left"),
            ("idle", "rest"),
        ]:
            game.push(marker, local_clock())
            until(lambda cue=cue: hears(cue))
    assert process.returncode == 0


def test_keys_in_a_terminal_choose_what_it_imagines():
    termios = pytest.importorskip("termios", reason="Windows has no pseudo-terminals")
    keyboard, terminal = os.openpty()
    settings = termios.tcgetattr(terminal)
    words = "simulate", "--name", unique(), "--keys"
    with started(*words, stdin=terminal, stderr=subprocess.PIPE) as process:
        assert any("1 or ←: left" in line for line in process.stderr)
        assert process.stderr.readline() == "resting\n"
        for key, said in [
            (b"2", "imagining right"),
            (b"\x1b[D", "imagining left"),
            (b" ", "resting"),
        ]:
            os.write(keyboard, key)
            assert process.stderr.readline().strip() == said
    assert termios.tcgetattr(terminal) == settings
    os.close(keyboard)
    os.close(terminal)


def test_a_press_is_one_effort_and_other_keys_do_nothing(monkeypatch):
    keys, now = KeyboardCues(["grasp", "feet"]), time.monotonic()
    keys.press("1\x1b[1;2Cx9\n\x1b[2~")
    assert keys.cue == "grasp"
    monkeypatch.setattr(time, "monotonic", lambda: now + 60)
    assert keys.cue is None


def test_keys_are_read_from_a_windows_console(monkeypatch):
    typed, keys = SimpleQueue(), KeyboardCues(["left", "right"])
    console = SimpleNamespace(kbhit=lambda: True, getwch=typed.get)
    monkeypatch.setitem(sys.modules, "msvcrt", console)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(os, "isatty", lambda _: True)
    with reading_keys(keys.press):
        typed.put("\xe0")
        typed.put("M")
        assert until(lambda: keys.cue) == "right"
