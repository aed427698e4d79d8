import json
import math
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from bci_online import Decoder, InputError
from bci_online.cli import decode
from bci_online.decoding.paced import PacedTrials, trial_probabilities
from bci_online.simulation.save import save_session

WITHHELD = [math.nan, math.nan]


def test_windows_after_the_reaction_are_averaged_geometrically():
    rows = [[0.01, 0.99], [0.9, 0.1], [0.5, 0.5]]
    assert trial_probabilities([2.4, 2.5, 4], rows, 2) == pytest.approx([0.75, 0.25])


def test_a_trial_as_short_as_the_window_is_its_last_window():
    assert trial_probabilities([1, 2], [[1, 0], [0.2, 0.8]], 2) == pytest.approx([0.2, 0.8])


def test_half_of_the_windows_must_be_usable():
    assert trial_probabilities([3, 4], [WITHHELD, [1, 0]], 2) == pytest.approx([1, 0])
    assert trial_probabilities([3, 3.5, 4], [WITHHELD, WITHHELD, [1, 0]], 2) is None
    assert trial_probabilities([], [], 2) is None


@pytest.mark.parametrize(
    ("seconds", "classes", "cause"),
    [(1, None, "from 2 s"), (4, ["lfet"], '"left"'), (4, ["rest"], "two"), (4, [], "two")],
)
def test_a_trial_that_cannot_be_decided_is_refused(epoc_calibration, seconds, classes, cause):
    with pytest.raises(InputError, match=cause):
        PacedTrials(Decoder(epoc_calibration)).begin(seconds, classes, now=0)


def test_one_class_is_weighed_against_rest(epoc_calibration):
    assert PacedTrials(Decoder(epoc_calibration)).check(4, ["right"]) == ["right", "rest"]


@pytest.fixture
def decided(epoc_calibration, tmp_path):
    """Gives the decisions of `decode` on a recording."""

    def run(recording, *words):
        files = [tmp_path / "model.npz", tmp_path / "session.fif"]
        epoc_calibration.save(files[0])
        save_session(recording, files[1])
        done = CliRunner().invoke(
            decode.command, [*map(str, files), *words], catch_exceptions=False
        )
        return [m for m in map(json.loads, done.stdout.splitlines()) if m["topic"] == "decision"]

    return run


def test_decode_gives_a_decision_at_the_end_of_each_cued_trial(decided, epoc_session):
    words = "--paced", "left", "--paced", "right", "--trial-classes", "left,right"
    decisions = decided(epoc_session, *words)
    cues = [cue for cue in epoc_session.cues if cue.name != "rest"]
    assert [(d["seq"], d["id"]) for d in decisions] == list(enumerate(cue.name for cue in cues))
    for decision, cue in zip(decisions[:-1], cues, strict=False):
        assert decision["stream_time"] == pytest.approx(cue.onset_s + 4, abs=0.11)
        assert list(decision["probabilities"]) == ["left", "right"]
    assert np.mean([d["label"] == d["id"] for d in decisions]) > 0.8


def test_unusable_signal_and_the_end_of_the_file_give_no_label(decided, epoc_session):
    samples = epoc_session.samples[: 14 * 128].copy()
    samples[5 * 128 : 8 * 128, 3] = 4200
    recording = replace(epoc_session, samples=samples, cues=epoc_session.cues[:4])
    decisions = decided(recording, "--paced", "left,right,rest")
    assert [d["label"] is None for d in decisions] == [False, True, False, True]
    assert [d["probabilities"] is None for d in decisions] == [False, True, False, True]
    assert [d["quality"] for d in decisions] == ["ok", "flat: FC5", "ok", "no signal"]


def test_a_gap_breaks_only_the_trial_that_holds_it(epoc_calibration, epoc_session):
    recording = replace(epoc_session, samples=epoc_session.samples[:2000], breaks=(550,))
    messages = decode._messages(Decoder(epoc_calibration), recording, recording.cues[:3], 4, None)
    decisions = [message for message in messages if message.topic == "decision"]
    assert [decision.quality for decision in decisions] == ["ok", "gap", "ok"]
    assert decisions[1].stream_time == pytest.approx(8, abs=0.11)


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--paced", "lift"], 'unknown cue "lift"'), (["--trial-seconds", "3"], "without --paced")],
)
def test_mistakes_are_refused(decided, epoc_session, words, cause):
    with pytest.raises(InputError, match=cause):
        decided(epoc_session, *words)
