"""Riemannian baselines that keep every channel (Barachant et al. 2010, 2012)."""

from dataclasses import dataclass

import numpy as np

from bci_online.decoding import spd
from bci_online.decoding.heads import GeodesicFilterMdm, Head, Linear
from bci_online.decoding.model import FilterBank, Model
from bci_online.methods import geometry, learners
from bci_online.methods.base import Examples, PublishedMethod, Share
from bci_online.methods.learners import LabelledFeatures


def geodesic_means(data: LabelledFeatures, shrinkage: float | None) -> Head:
    """Fit FgMDM, the minimum distance to mean after geodesic filtering, to (n, features) tangents.

    The tangent vectors are projected onto LDA's classes - 1 discriminant directions, and mapped
    back to covariances. A class's score is minus the scaled squared distance to its mean there.
    """
    discriminants = learners.lda(data, shrinkage).weights
    basis = np.linalg.svd(discriminants.T, full_matrices=False)[2][:-1]
    positions, members = data.features @ basis.T, data.one_hot()
    centres = members.T @ positions / members.sum(axis=0)[:, None]
    # Distances in units of the spread within a class make the scores log-likelihoods.
    scale = 0.5 / max(float(np.mean((positions - centres[data.labels]) ** 2)), 1e-12)
    if len(basis) == 1:  # all points lie on one geodesic, where distance is Euclidean
        return Linear(2 * scale * basis.T @ centres.T, -scale * centres[:, 0] ** 2)
    means = geometry.class_means(spd.expm(spd.from_vectors(positions @ basis)), data.labels)
    return GeodesicFilterMdm(basis, spd.powm(means, -0.5), scale)


@dataclass(repr=False, eq=False)
class Mdrm(PublishedMethod):
    """Minimum distance to Riemannian mean (MDRM): the class whose mean covariance is nearest."""

    def fit_model(self, examples: Examples) -> Model:
        whiteners = spd.powm(geometry.class_means(examples.covs, examples.labels), -0.5)
        nearest = Linear(-np.eye(len(whiteners)), np.zeros(len(whiteners)))
        return Model((FilterBank("distance", whiteners),), nearest)


@dataclass(repr=False, eq=False)
class FgMdm(PublishedMethod):
    """The nearest class mean after geodesic filtering."""

    shrinkage: Share | None = None

    def fit_model(self, examples: Examples) -> Model:
        bank = geometry.tangent_bank(examples.covs)
        return Model((bank,), geodesic_means(examples.features_from(bank), self.shrinkage))


@dataclass(repr=False, eq=False)
class TsLda(PublishedMethod):
    """LDA in the tangent space."""

    shrinkage: Share | None = None

    def fit_model(self, examples: Examples) -> Model:
        bank = geometry.tangent_bank(examples.covs)
        return Model((bank,), learners.lda(examples.features_from(bank), self.shrinkage))
