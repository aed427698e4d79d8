"""Attempts: their rule, their limit, and `Decoder` and `decode` running them."""

import json
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from bci_online import Calibration, Decoder, InputError, calibrate
from bci_online.cli import decode
from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.attempt import CAUTIOUS_LIMIT, Attempt, AttemptLimits
from bci_online.sources.simulation.save import save_session
from bci_online.sources.simulation.session import synthetic_recording
from tests.signals import timeless, topic

HOP_S, RATE = 0.1, 128
KEPT = Path(__file__).parent


def believed(probability, trouble=None):
    return Posterior([probability, 1 - probability], [probability, 1 - probability], trouble)


def attempted(posteriors, limit=0.5):
    """From a window at every hop, the first one hop after the cue."""
    attempt = Attempt(0, limit, HOP_S)
    for hop, posterior in enumerate(posteriors, 1):
        attempt.add(posterior, hop * HOP_S, is_last=hop == len(posteriors))
    return attempt


def test_nothing_moves_before_the_person_can_have_reacted():
    assert attempted([believed(0.999)] * 40).moved == [(1.3, 4.0)]


def test_weak_evidence_adds_up():
    # After n windows it is ln(0.7 / 0.3) * sqrt(n / (n + 8)), which passes 0.5 at the fifth.
    attempt = attempted([believed(0.7)] * 40)
    assert attempt.moved == [(1.7, 4.0)]
    assert attempt.peak == pytest.approx(np.log(7 / 3) * np.sqrt(27 / 35))


def test_it_stops_with_the_imagery_and_never_starts_again():
    posteriors = [believed(0.9)] * 25 + [believed(0.2)] * 5 + [believed(0.99)] * 30
    assert attempted(posteriors).moved == [(1.3, 2.7)]


def test_one_unsure_window_does_not_stop_it():
    assert attempted([believed(0.9)] * 20 + [believed(0.4)] + [believed(0.9)] * 19).moved == [
        (1.3, 4.0)
    ]


@pytest.mark.parametrize("trouble", [believed(0.99, "loud"), Posterior(None, None, "cap off")])
def test_any_doubt_ends_the_movement_for_good(trouble):
    assert attempted([believed(0.9)] * 20 + [trouble] + [believed(0.9)] * 19).moved == [(1.3, 2.1)]


def test_no_movement_lasts_over_45_s():
    assert attempted([believed(0.9)] * 600).moved == [(1.3, 46.3)]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=60), st.floats(0, 3))
def test_it_moves_if_and_only_if_its_peak_passes_the_limit(probabilities, limit):
    attempt = attempted([believed(probability) for probability in probabilities], limit)
    assert len(attempt.moved) == (attempt.peak is not None and attempt.peak > limit)


@pytest.mark.parametrize("share", [0.1, 0.2, 0.5])
def test_new_rest_trials_pass_the_limit_as_often_as_asked(share):
    random = np.random.default_rng(0)
    limits = [AttemptLimits(random.uniform(0, 1, (29, 1)), share).limit(0) for _ in range(400)]
    assert 1 - np.mean(limits) == pytest.approx(share, abs=0.01)


def test_todays_rest_trials_soon_outweigh_the_calibrations():
    limits = AttemptLimits([[peak] for peak in np.linspace(0, 1, 100)], 0.2)
    assert limits.limit(0) == pytest.approx(0.8, abs=0.02)
    limits.todays_peaks += [[2.0]] * 3
    assert limits.limit(0) == 2


@pytest.mark.parametrize(("trials", "share"), [(0, 0.2), (7, 0.2), (15, 0.05), (100, 0)])
def test_too_few_rest_trials_give_the_cautious_limit(trials, share):
    limits = AttemptLimits([[0.1]] * trials, share)
    assert (limits.is_cautious, limits.limit(0)) == (True, CAUTIOUS_LIMIT)


def test_the_limit_never_lets_evidence_against_the_class_move_it():
    assert AttemptLimits([[-2.0]] * 30, 1).limit(0) == 0


@pytest.mark.parametrize("share", [-0.1, 20, float("nan")])
def test_a_share_outside_0_to_1_is_refused(share, epoc_session):
    with pytest.raises(InputError, match=r"from 0 to 1|finite"):
        calibrate(epoc_session, rest_moves=share)


def with_attempts(decoder, recording, name, chunk=10**6):
    messages, at = [], 0
    for cue in [*recording.cues, None]:
        until = round(cue.onset_s * RATE) if cue else len(recording.samples)
        for start in range(at, until, chunk):
            messages += decoder.push(recording.samples[start : min(start + chunk, until)])
        if cue:
            decoder.start_trial(3.5, id=cue.name, cue=cue.name, attempt=name)
        at = until
    return messages


def test_a_decoder_moves_for_the_attempted_class_alone(epoc_calibration, epoc_session):
    messages = with_attempts(Decoder(epoc_calibration), epoc_session, "left")
    decisions = topic(messages, "decision")
    moved = {
        cue: np.mean([bool(decision.moved) for decision in decisions if decision.id == cue])
        for cue in ("left", "right", "rest")
    }
    assert moved["left"] > 0.8
    assert max(moved["right"], moved["rest"]) <= 0.25
    moves = groupby(prediction.move for prediction in topic(messages, "prediction"))
    lengths_s = [len([*windows]) * 13 / RATE for move, windows in moves if move == "left"]
    spans = [span for decision in decisions for span in decision.moved]
    assert lengths_s == pytest.approx([stop - start for start, stop in spans], abs=0.002)


def test_attempts_do_not_depend_on_the_chunks(epoc_calibration, epoc_session):
    whole, pieces = (
        timeless(with_attempts(Decoder(epoc_calibration), epoc_session, "left", chunk))
        for chunk in (10**6, 37)
    )
    assert whole == pieces


def test_a_disarmed_decoder_decides_attempts_and_moves_for_none(epoc_calibration, epoc_session):
    decoder = Decoder(epoc_calibration)
    decoder.armed = False
    messages = with_attempts(decoder, epoc_session, "left")
    assert {prediction.move for prediction in topic(messages, "prediction")} == {None}
    assert {decision.moved for decision in topic(messages, "decision")} == {()}


def test_a_new_attempt_takes_the_device_from_an_earlier_one(epoc_calibration, epoc_session):
    cue = [cue for cue in epoc_session.cues if cue.name == "left"][2]
    start, decoder = round(cue.onset_s * RATE), Decoder(epoc_calibration)
    decoder.push(epoc_session.samples[:start])
    decoder.start_trial(attempt="left")
    before = decoder.push(epoc_session.samples[start : start + 3 * RATE])
    decoder.start_trial(attempt="right")
    after = decoder.push(epoc_session.samples[start + 3 * RATE : start + 4 * RATE])
    assert topic(before, "prediction")[-1].move == "left"
    assert {prediction.move for prediction in topic(after, "prediction")} == {None}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"attempt": "rest"}, 'cannot be at "rest"'),
        ({"attempt": "lfet"}, 'Did you mean "left"'),
        ({"attempt": "left", "sure": 0.8}, "cannot have `sure`"),
    ],
)
def test_an_attempt_that_could_not_move_is_refused(epoc_calibration, fields, cause):
    with pytest.raises(InputError, match=cause):
        Decoder(epoc_calibration).start_trial(**fields)


def test_a_generic_calibration_takes_no_attempt():
    with pytest.raises(InputError, match="own trials and rest"):
        Decoder(Calibration.load(KEPT / "format2/generic.npz")).start_trial(attempt="left")


@pytest.mark.parametrize(
    ("path", "is_cautious"),
    [("format1/mdsm", True), ("format3/mdsm", True), ("format4/mdsm", False)],
)
def test_earlier_formats_take_attempts_with_a_cautious_limit(path, is_cautious):
    decoder = Decoder(Calibration.load(KEPT / f"{path}.npz"))
    samples, moved = np.load(KEPT / "format1/synthetic_signal.npy"), []
    for piece in np.array_split(samples, len(samples) // (4 * RATE)):
        decoder.start_trial(3.5, attempt="left")
        moved += [decision.moved for decision in topic(decoder.push(piece), "decision")]
    assert decoder.attempt_limits.is_cautious == is_cautious
    assert any(moved) and not all(moved)


def test_decode_gives_what_the_decoder_does(epoc_calibration, tmp_path):
    recording = synthetic_recording(person=2, seed=1, trials_per_class=3)
    files = [tmp_path / "model.npz", tmp_path / "session.fif"]
    epoc_calibration.save(files[0])
    save_session(recording, files[1])
    words = "--paced", "left,right,rest", "--attempt", "left", "--trial-seconds", "3.5"
    done = CliRunner().invoke(decode.command, [*map(str, files), *words], catch_exceptions=False)
    found = [m["moved"] for m in map(json.loads, done.stdout.splitlines()) if "moved" in m]
    expected = topic(with_attempts(Decoder(epoc_calibration), recording, "left"), "decision")
    assert found == [[list(span) for span in decision.moved] for decision in expected]
    assert any(found)
