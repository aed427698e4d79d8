"""Driving a recorder from outside, on a real outlet."""

from contextlib import ExitStack, closing

import numpy as np
import pytest

from bci_online.cli import pasting
from bci_online.cues.protocol import Timing, plan
from bci_online.cues.recorder import Recorder
from bci_online.cues.sources import PlannedCues
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.loop import LiveLoop
from bci_online.recordings.read import read_recording
from tests.rigs import Amplifier, unique, until

RATE = 200
SAMPLES = np.random.default_rng(0).normal(0, 10, (60 * RATE, 2))
QUICK = {"ready_s": 0, "fixation_s": 0.05, "cue_s": 0, "imagery_s": 0.5, "rest_s": 0.4, "idle_s": 0}


class Session:
    def __init__(self, stack, path, labels, **timing):
        self.amplifier = stack.enter_context(
            closing(Amplifier(name := unique(), SAMPLES, RATE, ["C3", "C4"]))
        )
        headset = stack.enter_context(Headset(StreamRequirements(name)))
        until(lambda: (headset.read(0.01), headset.link)[1])
        self.amplifier.connected().play()
        cues = PlannedCues(plan(labels, Timing(**QUICK | timing)))
        self.recorder = Recorder(path, labels, cues)
        self.blocks, self._path = [], path
        self._loop = LiveLoop(
            headset, None, self.recorder, [lambda block, _: self.blocks.append(block)]
        )

    def run_until(self, condition):
        until(lambda: self._loop.step() or condition())

    def run_into(self, marker):
        self.run_until(lambda: self.recorder.step.marker == marker)

    def run_for(self, seconds):
        goal = self.amplifier.position + seconds * RATE
        self.run_until(lambda: self.amplifier.position > goal)

    def saved(self):
        self.run_until(lambda: self.recorder.is_over)
        self.recorder.finish()
        self.recording = read_recording(self._path)
        names = (*self.recording.events, "rest")
        return [cue for cue in self.recording.cues if cue.name in names]


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda *labels, **timing: Session(stack, tmp_path / "a.xdf", labels, **timing)


def test_a_pause_holds_the_cues_and_repeats_the_trial_while_the_caller_sees_every_sample(start):
    session = start("a", "b")
    session.run_into("b")
    session.run_for(0.1)
    session.recorder.pause()
    session.run_for(0.8)
    assert session.recorder.step.phase == "break"
    session.recorder.resume()
    trials = session.saved()
    assert [cue.name for cue in trials] == ["a", "rest", "b", "rest"]
    assert trials[2].onset_s > trials[1].onset_s + 1.2
    seen = np.concatenate([block.samples for block in session.blocks if block])
    np.testing.assert_array_equal(seen, session.recording.samples)


@pytest.mark.parametrize("during", ["b", "rest"])
def test_a_discarded_trial_alone_is_left_out_and_given_again(start, during):
    session = start("a", "b")
    session.run_into("b")
    session.run_into(during)
    session.run_for(0.15)
    assert session.recorder.discard() == 2
    discarded_at_s = session.amplifier.position / RATE
    trials = session.saved()
    assert [cue.name for cue in trials] == ["a", "rest", "b", "rest"]
    assert trials[1].onset_s < discarded_at_s - 0.4 < trials[2].onset_s
    assert session.recorder.finished == {"a": 1, "b": 1, "rest": 2}


def test_after_a_pause_a_discard_takes_only_the_trial_on_screen(start):
    session = start("a", "b")
    assert session.recorder.discard() is None
    session.run_into("b")
    session.run_for(0.15)
    session.recorder.pause()
    assert [session.recorder.discard(), session.recorder.discard()] == [2, 2]
    assert session.recorder.finished == {"a": 1, "rest": 1}


def test_stopping_keeps_the_plain_rest_so_far(start):
    session = start("a", idle_s=60)
    session.run_into("idle")
    session.run_for(0.8)
    session.recorder.stop()
    *_, idle = session.saved()
    assert (idle.name, idle.duration_s > 0.3) == ("idle", True)


@pytest.mark.parametrize("fault", ["frozen", "clock back", "clock on"])
def test_a_trial_that_the_headset_breaks_is_given_again_in_its_right_place(start, fault):
    session = start("a", imagery_s=0.8)
    amplifier = session.amplifier
    session.run_into("a")
    if fault == "frozen":  # and its counted stamps hide that
        amplifier.pause()
    else:
        amplifier.origin += 5 if fault == "clock on" else -86_400
    session.run_until(lambda: session.recorder.is_waiting)
    if fault == "frozen":
        amplifier.play()
    session.run_into("a")
    cued_at_s = amplifier.position / RATE
    trials = session.saved()
    assert [cue.name for cue in trials] == ["a", "rest"]
    assert trials[0].onset_s == pytest.approx(cued_at_s, abs=0.4)


@pytest.mark.parametrize(
    ("system", "path", "expected"),
    [
        ("linux", "p01.xdf", "p01.xdf"),
        ("linux", "my data/$1.xdf", "'my data/$1.xdf'"),
        ("win32", r"C:\EEG\p01.xdf", r"C:\EEG\p01.xdf"),
        ("win32", r"C:\My EEG\p01.xdf", r'"C:\My EEG\p01.xdf"'),
    ],
)
def test_a_path_is_quoted_for_the_systems_shell(monkeypatch, system, path, expected):
    monkeypatch.setattr(pasting.sys, "platform", system)
    assert pasting.pasteable(path) == expected
