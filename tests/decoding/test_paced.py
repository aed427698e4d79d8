import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from bci_online import Decoder, InputError
from bci_online.cli import decode
from bci_online.decoding.accumulator import Posterior, TrialAccumulator
from bci_online.decoding.paced import PacedTrials
from bci_online.decoding.readout import Readout
from bci_online.sources.simulation.save import save_session

WITHHELD = Posterior(None, None, "flat: C3")
ONE_CLASS = Readout(commands=1, has_rest=True, evidence_s=0)


def believed(movement, trouble=None):
    return Posterior([movement, 1 - movement], [movement, 1 - movement], trouble)


def chosen(posteriors, sure=None):
    """From a window every half second, the last at 4 s. Gives the choice, and its time."""
    accumulator = TrialAccumulator([0, 1], ONE_CLASS, window_s=2, hop_s=0.5, sure=sure)
    for at, posterior in enumerate(posteriors, 9 - len(posteriors)):
        if choice := accumulator.add(posterior, at / 2, is_last=at == 8):
            return choice, at / 2
    return None


def test_windows_after_the_reaction_are_averaged_geometrically():
    choice, _ = chosen([believed(share) for share in (0.01, 0.9, 0.5, 0.9, 0.5)])
    assert choice.shares == pytest.approx([0.75, 0.25])


def test_a_trial_as_short_as_the_window_is_its_last_window():
    choice = TrialAccumulator([0, 1], ONE_CLASS, 2, 0.5).add(believed(0.2), 2, is_last=True)
    assert choice.shares == pytest.approx([0.2, 0.8])


def test_half_of_the_windows_must_be_usable():
    assert chosen([WITHHELD, believed(1)])[0].shares == pytest.approx([1, 0])
    assert chosen([WITHHELD, WITHHELD, believed(1)])[0] == (None, "flat: C3")


@pytest.mark.parametrize("sure", [None, 0.8])
def test_windows_in_doubt_never_decide_for_a_movement(sure):
    assert chosen([believed(0.99, "loud")] * 8, sure) == ((None, "loud"), 4)


def test_windows_in_doubt_may_decide_for_rest():
    assert chosen([believed(0.1, "loud")] * 8)[0].shares == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize(("movement", "after_s"), [(0.99, 1.5), (0.7, 3), (0.01, 1.5)])
def test_the_clearer_the_signal_the_sooner_a_trial_is_sure(movement, after_s):
    choice, found_s = chosen([believed(movement)] * 8, sure=0.8)
    assert (found_s, choice.shares[movement < 0.5] >= 0.8) == (after_s, True)


def test_a_trial_that_never_gets_sure_abstains():
    assert chosen([believed(0.55)] * 8, sure=0.8) == ((None, "unsure"), 4)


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


def test_decode_ends_trials_early_when_it_is_sure(decided, epoc_session):
    decisions = decided(
        epoc_session, "--paced", "left,right", "--trial-classes", "left,right", "--sure", "0.8"
    )
    onsets_s = [cue.onset_s for cue in epoc_session.cues if cue.name != "rest"]
    labelled = [(d, at) for d, at in zip(decisions, onsets_s, strict=True) if d["label"]]
    assert len(labelled) > 0.8 * len(onsets_s)
    assert np.mean([d["label"] == d["id"] for d, _ in labelled]) > 0.9
    assert np.mean([d["stream_time"] - at for d, at in labelled]) < 2.5
    assert all(d["probabilities"][d["label"]] >= 0.8 for d, _ in labelled)


def test_unusable_signal_and_the_end_of_the_file_give_no_label(decided, epoc_session):
    samples = epoc_session.samples[: 14 * 128].copy()
    samples[5 * 128 : 8 * 128, 3] = 4200
    recording = replace(epoc_session, samples=samples, cues=epoc_session.cues[:4])
    decisions = decided(recording, "--paced", "left,right,rest", "--no-bypass")
    assert [d["label"] is None for d in decisions] == [False, True, False, True]
    assert [d["probabilities"] is None for d in decisions] == [False, True, False, True]
    assert [d["quality"] for d in decisions] == ["ok", "flat: FC5", "ok", "no signal"]


def test_a_gap_breaks_only_the_trial_that_holds_it(epoc_calibration, epoc_session):
    recording = replace(epoc_session, samples=epoc_session.samples[:2000], breaks=(550,))
    decoder = Decoder(epoc_calibration)
    messages = decode._messages(
        decoder, recording, recording.cues[:3], lambda cue: decoder.start_trial(id=cue)
    )
    decisions = [message for message in messages if message.topic == "decision"]
    assert [decision.quality for decision in decisions] == ["ok", "gap", "ok"]
    assert decisions[1].stream_time == pytest.approx(8, abs=0.11)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--paced", "lift"], 'unknown cue "lift"'),
        (["--trial-seconds", "3"], "without --paced"),
        (["--sure", "0.8"], "without --paced"),
        *((["--paced", "left", "--sure", sure], "0.5") for sure in ("0.4", "80", "nan")),
    ],
)
def test_mistakes_are_refused(decided, epoc_session, words, cause):
    with pytest.raises(InputError, match=cause):
        decided(epoc_session, *words)
