import io
from pathlib import Path

import numpy as np
import pytest
import pyxdf

import bci_online
from bci_online.cues.cued_file import CuedFile
from bci_online.headset.headset import Headset
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.use_recorder import UseRecorder
from bci_online.messages import Command
from bci_online.recordings.read import read_recording
from tests.simulated import Lab

RATE = 100
DAY_S = 86_400
# `record` wrote this from `simulate --layout 3 --rate 64`. Never remake it: it stands for the
# files that users already have.
FORMAT_1 = Path(__file__).parent / "format1" / "synthetic-format-1.xdf"


def new_session_file(file, dtype="float32", label="C3", classes=("left", "right")):
    channels = [{"label": label}, {"label": "C4"}]
    return CuedFile(
        file, name="amp", rate=RATE, channels=channels, dtype=np.dtype(dtype), classes=classes
    )


def add_second(saved, second):
    samples = np.random.default_rng(second).normal(0, 10, (RATE, 2))
    saved.add_samples(samples, second + np.arange(RATE) / RATE)
    return samples


@pytest.mark.parametrize("dtype", ["int8", "int16", "int32", "int64", "float32", "float64"])
def test_pyxdf_reads_every_type_of_sample(dtype):
    file = io.BytesIO()
    saved = new_session_file(file, dtype, label="<µ&\x01>")
    saved.mark("é" * 200, 0.5)
    samples = add_second(saved, 0)
    saved.finish()
    (eeg, cues), _ = pyxdf.load_xdf(io.BytesIO(file.getvalue()))
    assert np.array_equal(eeg["time_series"], samples.astype(dtype))
    assert eeg["info"]["desc"][0]["channels"][0]["channel"][0]["label"] == ["<µ&>"]
    assert cues["time_series"] == [["é" * 200]]


def test_a_trial_is_finished_only_once_its_samples_are_there():
    saved = new_session_file(io.BytesIO())
    saved.mark("left", 0.5)
    saved.mark("rest", 1.5)
    add_second(saved, 0)
    assert not saved.finished
    add_second(saved, 1)
    assert saved.finished == {"left": 1}


def test_a_file_cut_anywhere_keeps_its_finished_trials(tmp_path):
    file, finished_by_size = io.BytesIO(), {}
    saved = new_session_file(file)
    for second, marker in enumerate(["left", "rest", "right", "rest", "end"]):
        saved.mark(marker, second + 0.5)
        add_second(saved, second)
        finished_by_size[file.tell()] = saved.finished.total()
    for cut in range(min(finished_by_size), file.tell(), 97):
        (tmp_path / "cut.xdf").write_bytes(file.getvalue()[:cut])
        recording = read_recording(tmp_path / "cut.xdf")
        finished = max(count for size, count in finished_by_size.items() if size <= cut)
        assert [cue.name for cue in recording.cues] == ["left", "rest", "right"][:finished]
        assert all(cue.duration_s == pytest.approx(1) for cue in recording.cues)


def test_a_format_1_recording_still_calibrates():
    recording = read_recording(FORMAT_1)
    assert (recording.channels, recording.rate) == (("C3", "C4", "Cz"), 64)
    trials = [cue for cue in recording.cues if cue.name in recording.events]
    assert [cue.duration_s for cue in trials] == pytest.approx([3] * 12, abs=0.1)
    assert set(bci_online.calibrate(FORMAT_1, method="mdsm").classes) == {"left", "right", "rest"}


@pytest.mark.parametrize("jump_s", [0, -8, 600, -2 * DAY_S, 2 * DAY_S])
def test_a_clock_jump_inside_a_skipped_backlog_does_not_reach_the_file(tmp_path, jump_s):
    path, pause_s, told_jumps_s = tmp_path / "use.xdf", 3, []

    def record(seconds):
        until = lab.clock.now + seconds
        while lab.clock.now < until:
            if block := headset.read(0.1):
                recorder.tap(block, headset.link)
                if len(block.stamps):
                    told_jumps_s.append(block.gap.jump_s if block.gap else 0)
                    stamp = block.stamps[0]
        recorder.output(
            Command(seq=0, time=0, sample=0, stream_time=stamp, label="left", confidence=1)
        )

    def pull_by_the_new_clock(*asked):
        samples, stamps = pull(*asked)
        return samples, stamps + jump_s

    with (
        Lab() as lab,
        UseRecorder(path) as recorder,
        Headset(StreamRequirements(), only_fresh=True) as headset,
    ):
        record(5)
        pull, lab.amplifier.pull = lab.amplifier.pull, pull_by_the_new_clock
        lab.clock.sleep(pause_s)
        record(5)

    assert not any(told_jumps_s)
    assert [*tmp_path.glob("*.xdf")] == [path]
    eeg, *_, notes = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    steps_s = np.diff(eeg["time_stamps"])
    assert steps_s.min() > 0
    assert steps_s.max() == pytest.approx(pause_s, abs=0.5)
    assert np.diff(notes["time_stamps"]) == pytest.approx([pause_s + 5], abs=0.5)
    assert [cue.name for cue in read_recording(path).cues] == ["source:command:left"] * 2
