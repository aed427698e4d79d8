"""What every method must do."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from bci_online import Calibration, InputError, calibrate, make_classifier
from bci_online.methods.base import PublishedMethod
from bci_online.methods.registry import METHODS
from bci_online.sources.simulation.session import synthetic_recording
from tests.signals import covariances, decode, timeless, topic

every_method = pytest.mark.parametrize("method", METHODS)
NAMES = np.array(["left", "right", "feet", "tongue", "rest"])
SIZES = [(2, 3), (3, 8), (5, 3), (5, 14), (3, 64)]  # classes and channels


@every_method
@pytest.mark.parametrize(("classes", "channels"), SIZES)
def test_it_learns_and_gives_probabilities(method, classes, channels):
    # With 64 channels and so few trials, only methods that pick filters by label can learn.
    train, labels = covariances(classes, channels, each=6 if channels == 64 else 20)
    test, truth = covariances(classes, channels, each=8, seed=1)
    model = make_classifier(method).fit(train, NAMES[labels])
    probabilities = model.predict_proba(test)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert list(model.predict(test)) == list(model.classes_[probabilities.argmax(axis=1)])
    np.testing.assert_array_equal(model.predict_proba(test[3:4])[0], probabilities[3])
    assert channels == 64 or model.score(test, NAMES[truth]) > 0.8


@every_method
@pytest.mark.parametrize("classes", [2, 4])
def test_it_calibrates_saves_loads_and_runs_live(method, classes, tmp_path):
    recording = synthetic_recording(
        4, classes=NAMES[:classes].tolist(), trials_per_class=4, rate=100
    )
    calibration = calibrate(recording, method=method, folds=2, hop_s=1)
    calibration.save(tmp_path / "model.npz")
    before, after = (
        decode(version, recording.samples[:2000])
        for version in (calibration, Calibration.load(tmp_path / "model.npz"))
    )
    assert timeless(before) == timeless(after)
    assert list(topic(after, "prediction")[-1].probabilities) == [*NAMES[:classes], "rest"]


@every_method
def test_shuffled_labels_score_at_chance(method):
    covs, labels = covariances(each=60)
    shuffled = np.random.default_rng(0).permutation(labels)
    assert 0.35 < cross_val_score(make_classifier(method), covs, shuffled, cv=3).mean() < 0.65


@every_method
def test_singular_matrices_in_volts_are_decoded(method):
    average_reference = 1e-6 * (np.eye(6) - 1 / 6)
    covs, labels = covariances(each=40)
    covs = average_reference @ covs @ average_reference
    model = make_pipeline(clone(make_classifier(method))).fit(covs[:50], labels[:50])
    assert model.score(covs[50:], labels[50:]) > 0.8


@every_method
def test_two_trials_a_class_are_enough_to_fit(method):
    covs, labels = covariances(classes=3, each=2)
    assert np.isfinite(make_classifier(method).fit(covs, labels).predict_proba(covs)).all()


OTHER_VALUES = {"trace": True,
    "size": 7, "shrinkage": 0.99, "c": 30.0, "gamma": 5.0, "hidden": 20, "ridge": 0.001, "seed": 1,
    "neighbours": 2, "sigma": 0.05, "iterations": 1, "tolerance": 100.0, "features": 4, "degree": 4,
}  # fmt: skip


@every_method
def test_every_parameter_does_something(method):
    covs, labels = covariances(classes=3, channels=12, each=15)
    noisy = np.where(np.arange(len(labels)) % 4, labels, (labels + 1) % 3)

    def fitted(**parameters):
        model = make_classifier(method, **parameters).fit(covs, noisy).model_
        return np.array([model.scores([cov]) for cov in covs])

    default = fitted()
    np.testing.assert_array_equal(fitted(), default)
    for name in make_classifier(method).get_params():
        assert name in OTHER_VALUES, f"add a value for {name} that is not its default"
        assert not np.allclose(fitted(**{name: OTHER_VALUES[name]}), default), name


@pytest.mark.parametrize("method", ["ets-elm", "ssdt-knn"])
def test_unlabelled_matrices_change_what_is_learned(method):
    (covs, labels), (extra, _) = covariances(channels=16), covariances(channels=16, seed=1)
    plain, helped = (make_classifier(method).fit(covs, labels, unlabelled=x) for x in (None, extra))
    between = (extra[1:] + extra[:-1]) / 2
    assert not np.allclose(plain.predict_proba(between), helped.predict_proba(between))
    assert helped.score(extra, labels) > 0.8


def test_it_works_in_a_grid_search():
    search = GridSearchCV(make_classifier("tssm-lda"), {"size": np.arange(2, 4)}, cv=2)
    assert search.fit(*covariances()).best_score_ > 0.9


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda covs, y: make_classifier("tsm-lda"), 'Did you mean "tssm-lda"'),
        (lambda covs, y: make_classifier("mdsm", sise=3), 'Did you mean "size"'),
        (lambda covs, y: make_classifier("mdsm", size=1), "size cannot be 1"),
        (lambda covs, y: make_classifier().fit(covs[:, 0], y), "shape"),
        (lambda covs, y: make_classifier().fit(covs * np.nan, y), "NaN"),
        (lambda covs, y: make_classifier().fit(-covs, y), "positive definite"),
        (lambda covs, y: make_classifier().fit(covs, y[1:]), "as many labels"),
        (lambda covs, y: make_classifier().fit(covs, 0 * y), "two classes"),
        (lambda covs, y: make_classifier().fit(covs, y, unlabelled=covs), "only ets-elm"),
        (lambda covs, y: make_classifier().fit(covs, y).predict(covs[:, :3, :3]), "6, 6"),
    ],
)
def test_mistakes_are_named(act, cause):
    with pytest.raises(InputError, match=cause):
        act(*covariances())


def test_predicting_before_fitting_is_scikit_learns_error():
    with pytest.raises(NotFittedError):
        make_classifier().predict(covariances()[0])


@pytest.mark.parametrize(
    "name", [name for name, kind in METHODS.items() if issubclass(kind, PublishedMethod)]
)
def test_with_trace_the_papers_methods_ignore_a_windows_gain(name):
    rng = np.random.default_rng(0)
    labels = np.arange(24) % 2
    signals = rng.normal(size=(24, 4, 100)) * np.where(labels[:, None], [2, 1, 1, 1], 1)[..., None]
    covs = signals @ signals.mT
    model = make_classifier(name, trace=True).fit(covs, labels)
    np.testing.assert_allclose(model.predict_proba(9 * covs), model.predict_proba(covs), atol=1e-6)
    assert model.score(covs, labels) > 0.9
