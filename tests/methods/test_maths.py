"""Each part against something independent: pyRiemann, scikit-learn, or the formula by hand."""

import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.geometry.distance import distance_riemann, pairwise_distance
from pyriemann.geometry.mean import mean_riemann
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from bci_online import make_classifier
from bci_online.decoding import spd
from bci_online.decoding.heads import DecisionTree, Linear, sigmoid
from bci_online.methods import bsml, embedding, geometry, learners, sjgda
from bci_online.methods.ensemble import Ensemble
from bci_online.methods.learners import LabelledFeatures, logistic_margin
from bci_online.methods.pairwise import vote
from tests.signals import covariances


def blobs(classes=2, features=5, each=40):
    labels = np.tile(np.arange(classes), each)
    noise = np.random.default_rng(0).normal(size=(len(labels), features))
    return LabelledFeatures(noise + 1.5 * np.eye(features)[labels], labels, np.arange(len(labels)))


def test_the_distance_loss_is_what_the_filters_lose():
    first, second = covariances(each=1)[0]
    eigenvalues, filters = bsml.decompose(first, second)
    for size in (2, 4, 6):
        kept = distance_riemann(*(spd.congruence(filters[:size], mean) for mean in (first, second)))
        lost = 1 - kept / distance_riemann(first, second)
        assert bsml.distance_loss(eigenvalues)[size - 1] == pytest.approx(lost, abs=1e-8)


@pytest.mark.parametrize(("loss", "size"), [([0.9, 0.5, 0.1, 0.05, 0], 3), ([0.1, 0], 2)])
def test_the_elbow_is_the_point_farthest_below_the_chord(loss, size):
    assert bsml.elbow(np.array(loss)) == size


@pytest.mark.parametrize(("method", "parameters"), [("mdrm", {}), ("mdsm", {"size": 6})])
def test_with_every_dimension_kept_it_is_pyriemanns_mdm(method, parameters):
    covs, labels = covariances()
    actual = make_classifier(method, **parameters).fit(covs, labels).predict_proba(covs)
    np.testing.assert_allclose(actual, MDM().fit(covs, labels).predict_proba(covs), atol=0.01)


def test_unshrunk_lda_is_scikit_learns():
    data = blobs(classes=3)
    scores = learners.lda(data, shrinkage=1e-7)(data.features)
    reference = LinearDiscriminantAnalysis(solver="lsqr").fit(data.features, data.labels)
    expected = reference.decision_function(data.features)
    np.testing.assert_allclose(np.diff(scores), np.diff(expected), atol=1e-4)


def test_the_frozen_svm_is_scikit_learns():
    data = blobs()
    expected = (
        SVC(C=0.8, gamma=0.3).fit(data.features, data.labels).decision_function(data.features)
    )
    np.testing.assert_allclose(
        learners.svm_margin(data, 0.8, 0.3)(data.features)[:, 0], 2 * expected
    )


@pytest.mark.parametrize("c", [0.05, 1, 4])
def test_the_logistic_margin_minimises_its_penalised_loss(c):
    data = blobs()
    margin = learners.logistic_margin(data, c)
    errors = data.labels[:, None] - sigmoid(margin(data.features))
    np.testing.assert_allclose(margin.weights, c * data.features.T @ errors, atol=0.03)


def test_inner_folds_keep_trials_whole():
    data = blobs()._replace(labels=np.repeat([0, 1], 40), groups=np.arange(80) // 4)
    folds = list(learners.inner_folds(data))
    assert (np.sum(folds, axis=0) == 1).all()
    assert not any(set(data.groups[test]) & set(data.groups[~test]) for test in folds)


def test_consistent_pairs_vote_for_the_probabilities_they_came_from():
    chances = np.array([0.5, 0.2, 0.3])
    margins = np.log([chances[1] / chances[0], chances[2] / chances[0], chances[2] / chances[1]])
    np.testing.assert_allclose(np.exp(vote(lambda given: given, 3)(margins)), chances)


def test_the_graph_joins_the_nearest_with_heat_kernel_weights():
    covs = covariances(each=10)[0]
    covs = spd.congruence(geometry.whitener(covs), covs)
    graph = embedding.neighbour_graph(covs, np.arange(20), neighbours=12, sigma=2)
    squared = pairwise_distance(covs) ** 2 + np.diag(np.full(20, np.inf))
    near = squared.argsort(axis=1).argsort(axis=1) < 12
    expected = (near | near.T) * np.exp((squared.min() - squared) / 8)
    np.testing.assert_allclose(graph, expected, atol=1e-8)


def test_an_embedding_step_is_the_papers_sum_over_pairs():
    covs = covariances(each=4)[0]
    graph = embedding.neighbour_graph(covs, np.arange(8), neighbours=3, sigma=5)
    halves = (covs[:, None] - covs)[..., :3]
    scatter = np.einsum("ij,ijak,ijbk->ab", graph, halves, halves)
    expected = np.linalg.eigh(scatter)[1][:, -3:]
    actual = embedding.embed(covs, graph, size=3, iterations=1, tolerance=0.01)
    np.testing.assert_allclose(actual.T @ actual, expected @ expected.T, atol=1e-8)


def test_joint_information_prefers_a_complement_to_a_copy():
    features = np.random.default_rng(0).normal(size=(600, 6))
    features[:, 5] = features[:, 2]
    labels = (2 * features[:, 2] + features[:, 4] > 0).astype(int)
    assert list(sjgda.rank_features(LabelledFeatures(features, labels, labels), None, 2)) == [2, 4]


def test_the_trees_best_score_is_where_the_tree_leads():
    random = np.random.default_rng(0)
    first, second, last = (Linear(random.normal(size=(5, n)), np.zeros(n)) for n in (2, 2, 4))
    points = random.normal(size=(200, 5))
    walked = np.select(
        [first(points).argmax(axis=1) == 1, second(points).argmax(axis=1) == 1],
        [3, 0],
        last(points).argmax(axis=1),
    )
    scores = DecisionTree(np.array([3, 0]), (first, second), last)(points)
    assert list(scores.argmax(axis=1)) == list(walked)


def test_the_ensemble_focuses_on_motor_channels_where_it_can_name_them():
    cap = ["Fp1", "Fc3.", "EEG FCz-Ref", "FC4", "C3..", "Cz", "C4", "Oz"]
    assert list(Ensemble().layout(cap).delayed) == [1, 2, 3, 4, 5, 6]
    assert len(Ensemble().layout(cap[:5]).delayed) == 5
    assert len(set(Ensemble().layout([f"Ch{n}" for n in range(64)]).delayed)) == 24


def test_the_mean_and_the_logistic_regression_are_those_of_the_fields_libraries():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(30, 5, 20)) * rng.uniform(0.3, 3, (30, 5, 1))
    covs = signals @ signals.mT
    np.testing.assert_allclose(geometry.mean(covs, 1e-6), mean_riemann(covs), rtol=1e-3, atol=1e-3)
    features, labels = rng.normal(2, 1, (40, 6)), (np.arange(40) % 4 == 0).astype(int)
    features[:, 0] += labels
    ours = logistic_margin(LabelledFeatures(features, labels, np.arange(40)), 1.0)
    theirs = LogisticRegression(class_weight="balanced", tol=1e-8).fit(features, labels)
    np.testing.assert_allclose(ours(features)[:, 0], theirs.decision_function(features), atol=5e-3)
