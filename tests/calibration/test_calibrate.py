from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

from bci_online import InputError, calibrate
from bci_online.recordings.recording import Cue
from bci_online.sources.simulation.session import synthetic_recording
from tests.signals import accuracy, decode, hits

RATE = 128
EVENTS = {"left": "left", "right": "right"}
SILENCE = replace(synthetic_recording(trials_per_class=1), samples=np.zeros((900, 14)))


def quick(recordings, *events, **settings):
    usual = {"method": "tssm-lda", "folds": 2, "hop": 0.5}
    return calibrate(recordings, *events, **usual | settings)


@pytest.fixture
def session():
    return synthetic_recording(person=2, trials_per_class=8)


def as_raw(recording):
    info = mne.create_info(list(recording.channels), recording.rate, "eeg")
    raw = mne.io.RawArray(1e-6 * recording.samples.T, info, verbose="error")
    cues = [(cue.onset_s, cue.duration_s, cue.name) for cue in recording.cues]
    return raw.set_annotations(mne.Annotations(*zip(*cues, strict=True)))


def test_the_verdict_foretells_a_later_session(epoc_calibration, epoc_session):
    summary, messages = epoc_calibration.summary(), decode(epoc_calibration, epoc_session.samples)
    assert summary["above_chance"]
    assert summary["interval"][0] <= accuracy(messages, epoc_session)
    assert 0.5 < summary["commands"]["hit"] <= hits(messages, epoc_session) + 0.1
    assert 1 < summary["commands"]["time_to_command_s"] < 4


@pytest.mark.parametrize("method", ["ensemble", "ts-lda"])
def test_meaningless_cues_are_called_no_better_than_chance(method, caplog):
    """Slow drifts make a trial's windows alike, so any leak between folds would show here."""
    recording, random = synthetic_recording(trials_per_class=20), np.random.default_rng(0)
    noise = random.normal(0, 10, recording.samples.shape)
    drifts = np.repeat(random.uniform(0.6, 1.6, (len(recording.cues), 14)), 4 * RATE, axis=0)
    calibration = quick(replace(recording, samples=noise * drifts), method=method, folds=4)
    assert not calibration.above_chance
    assert calibration.summary()["accuracy"] < 0.66
    assert "no better than chance" in caplog.text
    assert "Try more trials" in calibration.verdict


def test_it_takes_raw_and_epochs(session):
    raw = as_raw(session)
    events, names = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, names, tmin=0, tmax=3.9, baseline=None, verbose="error")
    for source in (raw, epochs):
        calibration = quick(source, EVENTS, rest="rest")
        assert calibration.classes == ["left", "right", "rest"]
        assert calibration.above_chance


def test_files_combine_whatever_their_order_spelling_rate_and_gain(session, epoc_session):
    other = synthetic_recording(person=2, seed=2, trials_per_class=8)
    other = replace(
        other,
        samples=5 * resample_poly(other.samples - other.samples[0], 2, 1)[:, ::-1],
        rate=256,
        channels=tuple(f"EEG {name.lower()}-Ref" for name in other.channels[::-1]),
        cues=tuple(replace(cue, name=cue.name.title()) for cue in other.cues),
    )
    calibration = quick([session, other], EVENTS, rest="rest", method="ensemble")
    summary = calibration.summary()
    assert (summary["trials"], summary["validation"]) == (32, "leaving one file out")
    assert summary["accuracy"] > 0.8
    assert accuracy(decode(calibration, epoc_session.samples), epoc_session) > 0.85


def test_a_file_for_each_class_is_not_centred_away(session, epoc_session, caplog):
    def only(name):
        trials = [cue for cue in session.cues if cue.name == name]
        parts = [session.samples[round(cue.onset_s * RATE) :][: 4 * RATE] for cue in trials]
        cues = tuple(Cue(4.0 * at, 4.0, name) for at in range(len(parts)))
        breaks = tuple(range(4 * RATE, 4 * RATE * len(parts), 4 * RATE))
        return replace(session, samples=np.vstack(parts), cues=cues, breaks=breaks)

    calibration = quick([only("left"), only("right"), only("rest")], EVENTS, rest="rest")
    assert "each class was recorded in one block or file" in caplog.text
    assert accuracy(decode(calibration, epoc_session.samples), epoc_session) > 0.8


def test_rest_can_come_from_the_gaps(epoc_session):
    session = synthetic_recording(person=2)
    bare = replace(session, cues=tuple(Cue(c.onset_s, 0, c.name) for c in session.cues[1::2]))
    calibration = quick(bare, EVENTS, rest="gaps")
    assert calibration.summary()["commands"]["false_per_min"] is not None
    assert hits(decode(calibration, epoc_session.samples), epoc_session) > 0.5


@pytest.mark.parametrize("folds", [2, 3])
def test_two_folds_are_said_to_understate_the_commands(session, folds):
    warnings = quick(session, folds=folds).summary()["warnings"]
    assert any("will fire more readily" in warning for warning in warnings) == (folds == 2)


def test_without_rest_it_warns(session, caplog):
    calibration = quick(session, EVENTS)
    assert (calibration.classes, calibration.rest) == (["left", "right"], None)
    assert calibration.summary()["commands"]["false_per_min"] is None
    assert "false commands cannot be estimated" in caplog.text


def test_a_class_named_rest_is_never_a_command(session):
    calibration = quick(session, "rest=Rest,left=left,right=right")
    assert (calibration.classes, calibration.rest) == (["left", "right", "rest"], "rest")


def test_a_tighter_budget_raises_the_threshold(session):
    loose, usual, tight = (quick(session, false_rate=rate).threshold for rate in (10, 1, 0.05))
    assert loose <= usual < tight < 1


def test_dead_channels_and_spoilt_trials_are_dropped_and_listed(session):
    samples = session.samples.copy()
    samples[:, 0], samples[2000:, 1], samples[:, 2] = 4200, np.nan, 100 * samples[:, 2]
    samples[6 * RATE : 7 * RATE, 5] += np.random.default_rng(0).normal(0, 900, RATE)
    summary = quick(replace(session, samples=samples, bad_spans=((12.0, 16.0),))).summary()
    assert list(summary["dropped_channels"]) == ["AF3", "F7", "F3"]
    assert summary["channels"] == list(session.channels[3:])
    artifact, marked = summary["dropped_trials"]
    assert "at 4.0 s, artifact on P7" in artifact
    assert "at 12.0 s, marked bad" in marked
    assert summary["trials"] == 14


@pytest.mark.parametrize("gain", [0.005, 300])
def test_the_good_channels_are_kept_when_most_are_bad(session, gain):
    samples = session.samples * np.where(np.arange(14) < 9, gain, 1)
    assert quick(replace(session, samples=samples)).channels == list(session.channels[9:])


@pytest.mark.parametrize("method", ["ensemble", "mdsm"])
def test_an_average_reference_with_a_duplicate_channel_decodes(session, epoc_session, method):
    mixing = np.eye(14) - 1 / 14
    mixing[:, 0] = mixing[:, 1]
    calibration = quick(replace(session, samples=session.samples @ mixing), method=method)
    assert accuracy(decode(calibration, epoc_session.samples @ mixing), epoc_session) > 0.8


def test_eog_is_regressed_out_live(session, epoc_session):
    def with_eyes(recording, size):
        eyes = np.random.default_rng(len(recording.cues) + size).normal(
            0, size, (len(recording.samples), 1)
        )
        samples = np.hstack([eyes, recording.samples + eyes * np.linspace(0.8, -0.3, 14)])
        return replace(recording, samples=samples, channels=("VEOG", *recording.channels))

    calibration = quick(with_eyes(session, 300), eog=["veog"], method="ensemble")
    assert calibration.channels == [*session.channels, "VEOG"]
    calm, restless = (with_eyes(epoc_session, n).pick(calibration.channels, "") for n in (20, 900))
    messages = decode(calibration, restless.samples)
    assert all(message.label for message in messages)
    expected = accuracy(decode(calibration, calm.samples), epoc_session)
    assert accuracy(messages, epoc_session) == pytest.approx(expected, abs=0.08)
    assert expected > 0.8


def test_channels_can_be_chosen_and_left_out(session):
    assert quick(session, channels="t4,FC5,fc6,O1", exclude=["o1"]).channels == ["T8", "FC5", "FC6"]


def test_unlabelled_recordings_change_the_model(session, epoc_session):
    extra, samples = replace(epoc_session, cues=()), epoc_session.samples[:300]
    plain, helped = (quick(session, method="ets-elm", unlabelled=given) for given in ([], extra))
    assert decode(plain, samples)[0].probabilities != decode(helped, samples)[0].probabilities


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        ({"events": {}}, {}, r"--events .* left \(8\), rest \(16\) and right \(8\)"),
        ({}, {"events": "lft=a,right=b"}, r'"lft".*left \(8\)'),
        ({}, {"events": "left=a,right=a"}, "at least two classes"),
        ({}, {"events": EVENTS, "rest": "left"}, "both"),
        ({"cues": ()}, {}, "no cues"),
        ({"samples": np.ones((16384, 14))}, {}, "no 2 s of usable signal"),
        ({}, {"band": "8,70"}, "Nyquist"),
        ({}, {"window": 5}, "shorter than the 5 s window"),
        ({}, {"channels": "C3,F3"}, "lacks C3"),
        ({}, {"exclude": "C3"}, "lacks C3"),
        ({}, {"method": "ets-elm", "unlabelled": SILENCE}, "no usable window"),
        ({}, {"channels": "F3"}, "at least two working"),
        ({}, {"unlabelled": [synthetic_recording(trials_per_class=1)]}, "ets-elm or ssdt-knn"),
    ],
)
def test_mistakes_are_named(session, change, settings, cause):
    with pytest.raises(InputError, match=cause):
        quick(replace(session, **change), **settings)


def test_a_span_before_the_cue_is_scored(session):
    assert quick(session, EVENTS, trial=(-3, 0)).summary()["trials"] == 16


def test_too_few_trials_are_refused():
    with pytest.raises(InputError, match='too few trials: "left" has 3'):
        quick(synthetic_recording(trials_per_class=3))


def test_the_same_recording_twice_is_refused(session):
    with pytest.raises(InputError, match="same recording"):
        quick([as_raw(session), as_raw(session)], EVENTS)


def test_a_pattern_names_cues_that_differ_in_each_trial(session):
    cues = (replace(c, name=f'{{"n":{n},"cue":"{c.name}"}}') for n, c in enumerate(session.cues))
    calibration = quick(replace(session, cues=tuple(cues)), "*left*=a,*right*=b", rest="*rest*")
    assert (calibration.classes, calibration.summary()["trials"]) == (["a", "b", "rest"], 16)
