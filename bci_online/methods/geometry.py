"""Riemannian means and tangent spaces, for fitting."""

import math

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.model import FilterBank

# In Riemannian distance; a mean's sampling error is a hundred times as large.
_TOLERANCE = 5e-3
# A tangent point only has to be near the mean, so its cost need not grow with the data.
_TANGENT_POINT_EXAMPLES = 100
_MOST_STEPS = 15
_BATCH_BYTES = 2**18  # of matrices at once, so that intermediate results stay in the CPU's cache


def mean(covs: FloatArray, tolerance: float = _TOLERANCE) -> FloatArray:
    """The Riemannian (Karcher) mean of (n, channels, channels) covariances, by gradient descent.

    Each step is M ← M^½ exp(step * mean(log(M^-½ C M^-½))) M^½, from the arithmetic mean. pyRiemann
    does the same, but importing it would take a third of a calibration's time.
    """
    point: FloatArray = covs.mean(axis=0)
    step, shortest_move = 1.0, math.inf
    for _ in range(_MOST_STEPS):
        root = spd.powm(point, 0.5)
        inverse_root = spd.powm(point, -0.5)
        logs = (spd.logm(spd.congruence(inverse_root, batch)) for batch in _batches(covs))
        gradient = np.sum([batch.sum(axis=0) for batch in logs], axis=0) / len(covs)
        point = spd.congruence(root, spd.expm(step * gradient))
        if (gradient_norm := float(np.linalg.norm(gradient))) <= tolerance:
            break
        # Widely spread matrices make it overshoot. Halve the step when the moves stop shrinking.
        moved = step * gradient_norm
        step *= 0.95 if moved < shortest_move else 0.5
        shortest_move = min(shortest_move, moved)
    return point


def class_means(covs: FloatArray, labels: IntArray) -> FloatArray:
    """The Riemannian mean of each label's covariances, shape (classes, channels, channels)."""
    return np.stack([mean(covs[labels == label]) for label in range(labels.max() + 1)])


def whitener(covs: FloatArray) -> FloatArray:
    """M^-½, shape (channels, channels), where M is the Riemannian mean of a sample of `covs`."""
    chosen = np.random.default_rng(0).permutation(len(covs))[:_TANGENT_POINT_EXAMPLES]
    return spd.powm(mean(covs[chosen]), -0.5)


def tangent_vectors(whitened: FloatArray) -> FloatArray:
    """The upper triangles of log C for whitened (n, c, c) covariances, shape (n, c (c + 1) / 2)."""
    return np.concatenate([spd.tangent_vectors(batch) for batch in _batches(whitened)])


def tangent_bank(covs: FloatArray, filters: FloatArray | None = None) -> FilterBank:
    """Tangent vectors at the mean of `covs`, after (size, channels) `filters` if there are any."""
    if filters is None:
        return FilterBank("tangent", whitener(covs)[None])
    return FilterBank("tangent", (whitener(spd.congruence(filters, covs)) @ filters)[None])


def _batches(covs: FloatArray) -> list[FloatArray]:
    size = max(1, _BATCH_BYTES // (covs.itemsize * covs.shape[-1] ** 2))
    return np.split(covs, range(size, len(covs), size))
