import warnings

import mne
import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.utils import estimator_checks

from bci_online import EpochsClassifier, InputError
from bci_online.calibration.population.file import BUILT_IN, Population
from bci_online.sources.simulation.session import synthetic_recording

CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_tags_renamed",
    "check_valid_tag_types",
    "check_no_attributes_set_in_init",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
    "check_estimators_unfitted",
    "check_mixin_order",
]


@pytest.fixture(scope="module")
def synthetic():
    recording = synthetic_recording(6, trials_per_class=10)
    cues = [cue for cue in recording.cues if cue.name in ("left", "right")]
    starts, length = (
        [round(cue.onset_s * recording.rate) for cue in cues],
        round(4 * recording.rate),
    )
    values = np.array([recording.samples[at : at + length].T for at in starts])
    return values, np.array([cue.name for cue in cues]), recording.channels, recording.rate


def physionet(real_data, who, tmax=3):
    files = (real_data(f"data/eegmmidb/{who}R{run}.edf") for run in ("04", "08", "12"))
    raw = mne.concatenate_raws([mne.io.read_raw_edf(path, verbose="error") for path in files])
    raw.annotations.rename({"T1": "left_hand", "T2": "right_hand"})
    hands = ["left_hand", "right_hand"]
    return mne.Epochs(raw, None, hands, 0, tmax, baseline=None, preload=True, verbose="error")


@pytest.mark.parametrize("check", CHECKS)
def test_scikit_learns_checks_that_need_no_table_of_features(check):
    getattr(estimator_checks, check)("EpochsClassifier", EpochsClassifier())


def test_each_epoch_is_decided_alone_in_any_unit_and_with_any_labels(synthetic):
    values, names, channels, rate = synthetic
    given, labels = 1e-6 * values, (names == "left").astype(int)
    untouched = given.copy()
    model = EpochsClassifier(channels, rate, imagery={1: "left-hand", 0: "right-hand"})
    shares = model.fit(given[:14], labels[:14]).predict_proba(given[14:])
    assert model.score(given[14:], labels[14:]) > 0.8 and model.calibration_.header.population.used
    np.testing.assert_array_equal(model.predict_proba(given[:13:-1]), shares[::-1])
    np.testing.assert_array_equal(given, untouched)
    with pytest.warns(UserWarning, match="1 epochs are only guessed"):
        assert model.predict_proba(0 * given[:1]).tolist() == [[0.5, 0.5]]


def test_only_the_trials_span_is_decided_from(synthetic):
    values, names, channels, rate = synthetic
    model = EpochsClassifier(channels, rate, settings={"trial": (0.5, 3)}).fit(values, names)
    longer = np.concatenate([values, values[::-1]], axis=2)
    np.testing.assert_array_equal(model.predict_proba(longer), model.predict_proba(values))


def test_bad_input_is_refused_with_the_cause(synthetic):
    values, names, channels, rate = synthetic
    for model, X, y, cause in (
        (EpochsClassifier(channels), values, names, "rate"),
        (EpochsClassifier(channels[1:], rate), values, names, "5 channel_names for 6"),
        (EpochsClassifier(channels, rate), values[0], names, "epochs, channels, samples"),
        (EpochsClassifier(channels, rate), values, names[1:], "as many labels"),
    ):
        with pytest.raises(InputError, match=cause):
            model.fit(X, y)


def test_a_member_is_decoded_from_mne_epochs_and_left_out_of_the_population(real_data):
    epochs = physionet(real_data, "S007")
    model = EpochsClassifier(settings={"folds": 2}).fit(epochs[:30], epochs.events[:30, 2])
    assert model.calibration_.header.population.left_out == ("S007",)
    assert model.score([epochs[at] for at in range(30, 45)], epochs.events[30:, 2]) > 0.8


def test_numbered_classes_are_told_that_they_get_no_population(synthetic):
    values, names, channels, rate = synthetic
    model = EpochsClassifier(channels, rate, settings={"folds": 2, "hop": 0.5})
    with pytest.warns(UserWarning, match="population is not used.*`imagery`.*mne_labels=True"):
        model.fit(values, 2 + (names == "right"))
    with warnings.catch_warnings(action="error", category=UserWarning):
        model.set_params(population="none").fit(values, 2 + (names == "right"))


def test_across_people_nobody_is_predicted_by_a_population_that_holds_them(real_data, tmp_path):
    motor = ["Fc3.", "Fc4.", "C5..", "C3..", "Cz..", "C4..", "C6..", "Cp3.", "Cp4.", "Pz.."]
    first, second, tested = (physionet(real_data, f"S00{n}")[:10].pick(motor) for n in (1, 2, 7))
    pooled = [epochs[at] for epochs in (first, second) for at in range(10)]
    model = EpochsClassifier(settings={"folds": 2, "hop": 0.5}).fit(pooled)
    assert model.calibration_.header.population.left_out == ("S001", "S002")
    with pytest.warns(UserWarning, match="look like those of S007"):
        shares = model.predict_proba(tested)

    whole = Population.load(BUILT_IN)
    kept = [at for at, member in enumerate(whole.description.members) if member.name != "S007"]
    members = tuple(whole.description.members[at] for at in kept)
    Population(
        whole.description.model_copy(update={"members": members}),
        whole.class_means[kept],
        whole.signatures[kept],
        tuple(whole.envelopes[at] for at in kept),
    ).save(path := tmp_path / "others.npz")
    model.set_params(population=str(path)).fit(pooled)
    np.testing.assert_allclose(shares, model.predict_proba(tested), atol=1e-4)


def test_shuffled_labels_score_at_chance(real_data):
    epochs = physionet(real_data, "S007", tmax=2).pick(["C3..", "Cz..", "C4..", "Cp3.", "Cp4."])
    rng, model = (
        np.random.default_rng(0),
        EpochsClassifier(population="none", settings={"folds": 2}),
    )
    shuffles = (rng.permutation(epochs.events[:, 2]) for _ in range(3))
    assert np.mean([cross_val_score(model, epochs, y, cv=3) for y in shuffles]) < 0.6
