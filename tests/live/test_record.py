"""`record` against real LSL outlets. Channel C3 counts samples, which shows where a cue fell."""

import shlex
import subprocess
import sys
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest

from bci_online.recordings.read import read_recording
from tests.rigs import Amplifier, open_outlet, unique, until
from tests.support import assert_refused, cli, free_port, started

RATE = 200
SAMPLES = np.random.default_rng(0).normal(0, 10, (60 * RATE, 3))
SAMPLES[:, 0] = np.arange(len(SAMPLES))
QUICK = ["--imagery-seconds", 1, "--rest-seconds", 1]
PLANNED = [*QUICK, "--ready-seconds", 0.2, "--fixation-seconds", 0.1, "--cue-seconds", 0.1]
PLANNED += ["--idle-seconds", 0]


@contextmanager
def recording(path, *words, columns=("C3", "C4", "Cz"), **description):
    """The `record` process, and the amplifier that it has connected to."""
    name = unique()
    words = ["record", "--out", path, "--stream", name, "--cue-port", free_port(), *words]
    with (
        closing(Amplifier(name, SAMPLES, RATE, columns, **description)) as amplifier,
        started(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process,
    ):
        yield process, amplifier.connected()


def trials(path):
    read = read_recording(path)
    return [cue for cue in read.cues if cue.name in (*read.events, read.rest)]


def wait_for_line(process, phrase):
    assert any(phrase in line for line in process.stderr), f"record never said {phrase}"


def test_a_session_is_saved_on_the_eegs_clock_whatever_that_is(tmp_path):
    path, words = tmp_path / "new" / "a.xdf", [*PLANNED, "--trials", 1, "--classes", "up,down"]
    with recording(path, *words) as (process, amplifier):
        amplifier.origin += 1.7e9  # a sender that stamps with Unix time
        amplifier.play()
        out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert "1 up, 1 down and 2 rest" in out
    assert "IMAGINE UP" in err
    read, found = read_recording(path), trials(path)
    assert (read.events, read.rest, read.breaks) == ({"up": "up", "down": "down"}, "rest", ())
    np.testing.assert_allclose(read.samples, SAMPLES[: len(read.samples)], atol=1e-4)
    assert sorted(cue.name for cue in found) == ["down", "rest", "rest", "up"]
    assert all(cue.duration_s > 0.8 for cue in found)


def test_stamps_in_milliseconds_end_it_with_the_cause(tmp_path):
    with recording(tmp_path / "a.xdf", *PLANNED) as (process, amplifier):
        for first in range(0, len(SAMPLES), 20):
            stamps = 1.7e12 + 1000 * np.arange(first, first + 20) / RATE
            amplifier.outlet.push_chunk(SAMPLES[first : first + 20], stamps.tolist())
            with suppress(subprocess.TimeoutExpired):
                process.wait(20 / RATE)
                break
        assert "as if in milliseconds" in process.communicate(timeout=5)[1]
    assert process.returncode


@pytest.mark.parametrize("ending", ["interrupted", "killed"])
def test_finished_trials_survive(tmp_path, ending):
    path = tmp_path / "a.xdf"
    with recording(path, *PLANNED, "--rest-seconds", 3) as (process, amplifier):
        amplifier.play()
        wait_for_line(process, "Relax")
        until(lambda: trials(path))
        ends = {"interrupted": process.terminate, "killed": process.kill}
        ends[ending]()
        out, err = process.communicate(timeout=60)
    [trial] = trials(path)
    assert trial.name in ("left", "right")
    assert trial.duration_s > 0.99
    if ending != "killed":
        assert f"1 {trial.name}" in out
        assert process.returncode == 0, err


def test_a_lost_headset_is_waited_for_and_the_broken_trial_is_given_again(tmp_path):
    path = tmp_path / "Ann's first.xdf"
    words = [*PLANNED, "--classes", "grasp", "--trials", 1, "--imagery-seconds", 2]
    with recording(path, *words, "--idle-seconds", 1.5) as (process, amplifier):
        name = amplifier.outlet.get_info().name()
        amplifier.play()
        wait_for_line(process, "IMAGINE")
        amplifier.close()
        wait_for_line(process, "the cues wait")
        # It returns with its columns in another order, and a clock that has started again.
        with closing(Amplifier(name, SAMPLES[:, ::-1], RATE, ["Cz", "C4", "C3"])) as again:
            again.connected().origin -= 5000
            again.play()
            out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert "1 grasp and 1 rest trials, and plain rest" in out
    assert shlex.split(out.splitlines()[-1])[-1] == str(path) or sys.platform == "win32"
    read, found = read_recording(path), trials(path)
    assert read.events == {"grasp": "grasp", "idle": "rest"}
    assert [cue.name for cue in found] == ["grasp", "rest", "idle"]
    assert all(c.duration_s > 0.8 * s for c, s in zip(found, (2, 1, 1.5), strict=True))
    [gap] = read.breaks
    assert gap < found[0].onset_s * RATE
    np.testing.assert_allclose(read.samples[gap:], SAMPLES[: len(read.samples) - gap], atol=1e-4)


def test_another_programs_markers_become_trials_when_they_were_sent(tmp_path):
    path, name = tmp_path / "a.xdf", unique("markers")
    markers = open_outlet(name, 1, 0, form="string", kind="Markers")
    words = ["--markers", name, "--events", "769=left,770=right", "--rest", 1, "--trials", 1]
    with recording(path, *words, *QUICK) as (process, amplifier):
        amplifier.play()
        wait_for_line(process, "Get comfortable")
        first = amplifier.position
        for code, second in [(769, 0), (781, 0.25), (1, 0.75), (770, 2.5)]:
            markers.push_sample([str(code)], amplifier.origin + first / RATE + second)
        _, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert "marker '781' starts no trial" in err
    read, found = read_recording(path), trials(path)
    assert [cue.name for cue in found] == ["left", "rest", "right"]
    counted = [read.samples[round(cue.onset_s * RATE), 0] - first for cue in found]
    assert counted == pytest.approx([0, 0.75 * RATE, 2.5 * RATE], abs=3)
    assert [cue.duration_s for cue in found] == pytest.approx([0.75, 1, 1], abs=0.02)
    assert "source:781" in [cue.name for cue in read.cues]


def test_a_class_marked_again_within_its_trial_is_one_trial(tmp_path):
    path, name = tmp_path / "a.xdf", unique("markers")
    markers = open_outlet(name, 1, 0, form="string", kind="Markers")
    words = "--markers", name, "--trials", 2, "--imagery-seconds", 4
    # Left each second and then afresh as it ends; right twice, a whole trial apart.
    marks = [*(("left", second) for second in (0, 1, 2, 3, 3.97)), ("right", 8), ("right", 11)]
    with recording(path, *words) as (process, amplifier):
        amplifier.send(RATE)
        wait_for_line(process, "Get comfortable")
        for text, second in marks:
            markers.push_sample([text], amplifier.origin + 2 + second)
        amplifier.play(speed=4)
        _, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert err.count("left is marked again") == 1 and "right is marked again" not in err
    assert [cue.name for cue in trials(path)] == ["left", "left", "right", "right"]
    assert [cue.duration_s for cue in trials(path)] == pytest.approx([3.97, 4, 3, 4], abs=0.02)
    assert [cue.name for cue in read_recording(path).cues].count("source:left") == 5


def test_markers_with_commas_are_named_in_quotes_or_by_a_pattern(tmp_path):
    path, name = tmp_path / "a.xdf", unique("markers")
    markers = open_outlet(name, 1, 0, form="string", kind="Markers")
    words = ["--markers", name, "--events", '"mi,0,4"=left,mi?1*=right', "--trials", 1]
    with recording(path, *words, *QUICK) as (process, amplifier):
        amplifier.play()
        wait_for_line(process, "Get comfortable")
        start = amplifier.origin + amplifier.position / RATE
        for text, second in [("mi,0,4", 0), ("mi,0,5", 1.25), ("MI,1,17", 1.5)]:
            markers.push_sample([text], start + second)
        _, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert [cue.name for cue in trials(path)] == ["left", "right"]


def test_a_session_with_no_set_length_ends_well_with_its_streams(tmp_path):
    path, name = tmp_path / "a.xdf", unique("markers")
    markers = open_outlet(name, 1, 0, form="string", kind="Markers")
    with recording(path, "--markers", name, *QUICK) as (process, amplifier):
        markers.push_sample(["left"], amplifier.origin)
        amplifier.send(2 * RATE)
        wait_for_line(process, "Ctrl-C")
        until(lambda: trials(path))
        amplifier.close()
        del markers
        assert process.wait(60) == 0
    assert [cue.name for cue in trials(path)] == ["left"]


def test_counts_are_saved_as_microvolts_under_the_names_given(tmp_path):
    path, counts = tmp_path / "a.xdf", [{"unit": "INT_16", "scalingfactor": "0.5"}] * 3
    words = ["--channel-names", ",O1,O2"]
    with recording(path, *words, columns=counts, form="int16") as (process, amplifier):
        amplifier.samples = np.c_[SAMPLES[:, :2], np.zeros(len(SAMPLES))].astype(np.int16)
        amplifier.play()
        wait_for_line(process, "flat: O2")
    read = read_recording(path)
    assert read.channels[0] == "O1"
    assert np.array_equal(read.samples[:, 0], amplifier.samples[: len(read.samples), 1] / 2)


def test_an_unusable_stream_is_refused_before_any_file_is_touched(tmp_path):
    path, name = tmp_path / "kept.xdf", unique()
    path.write_text("earlier")
    with closing(Amplifier(name, SAMPLES, RATE, 3)):
        done = cli("record", "--stream", name, "--out", path, "--overwrite")
    assert_refused(done, "names no electrode", "--channel-names")
    assert path.read_text() == "earlier"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "kept.xdf"], "already exists"),
        (["--out", "new.edf"], ".xdf"),
        (["--events", "1=left"], "no effect without --markers"),
        (["--markers", "m", "--seed", 1], "no effect with --markers"),
        (["--markers", "m", "--events", "1=left,1=right"], "each marker once"),
        (["--markers", "m", "--events", "1=left,2=right", "--rest", 1], "both rest and left"),
    ],
)
def test_mistakes_are_refused_at_once(tmp_path, words, cause):
    (tmp_path / "kept.xdf").write_text("earlier")
    assert_refused(cli("record", *words, cwd=tmp_path), cause)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
