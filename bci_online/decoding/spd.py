"""Geometry of symmetric positive-definite (SPD) matrices under the affine-invariant metric.

The definitions are those of Barachant et al. 2012, "Multiclass brain-computer interface
classification by Riemannian geometry". Every function takes a stack of shape (..., n, n).
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from bci_online.arrays import FloatArray, IntArray

# Rounding can push an eigenvalue of a nearly singular matrix to zero or below.
_SMALLEST_EIGENVALUE = 1e-300


def _apply(function: Callable[[FloatArray], FloatArray], matrices: FloatArray) -> FloatArray:
    """V f(Λ) Vᵀ, for each matrix V Λ Vᵀ."""
    values, vectors = np.linalg.eigh(matrices)
    result: FloatArray = (vectors * function(values)[..., None, :]) @ vectors.mT
    return result


def logm(matrices: FloatArray) -> FloatArray:
    """The matrix logarithm."""
    return _apply(lambda values: np.log(np.maximum(values, _SMALLEST_EIGENVALUE)), matrices)


def expm(matrices: FloatArray) -> FloatArray:
    """The matrix exponential of symmetric matrices."""
    return _apply(np.exp, matrices)


def powm(matrices: FloatArray, exponent: float) -> FloatArray:
    """The matrix power. An exponent of -0.5 gives the whitener of a covariance."""
    return _apply(lambda values: np.maximum(values, _SMALLEST_EIGENVALUE) ** exponent, matrices)


def congruence(filters: FloatArray, matrices: FloatArray) -> FloatArray:
    """F C Fᵀ, the covariance of the filtered signal. `filters` is (..., m, n)."""
    return filters @ matrices @ filters.mT


def log_eigenvalues(matrices: FloatArray) -> FloatArray:
    """Shape (..., n), in rising order."""
    logs: FloatArray = np.log(np.maximum(np.linalg.eigvalsh(matrices), _SMALLEST_EIGENVALUE))
    return logs


def squared_norm(matrices: FloatArray) -> FloatArray:
    """The squared Riemannian distance from the identity, Σ log² λ, of shape (...)."""
    logs = log_eigenvalues(matrices)
    result: FloatArray = np.vecdot(logs, logs)
    return result


@cache
def _upper_layout(size: int) -> tuple[IntArray, FloatArray]:
    """The flat positions of a matrix's upper triangle, and the weight of each."""
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1.0, np.sqrt(2))


def to_vectors(symmetric: FloatArray) -> FloatArray:
    """The upper triangles, of shape (..., n (n + 1) / 2).

    Entries off the diagonal are multiplied by √2, so a vector has its matrix's Frobenius norm.
    """
    positions, weights = _upper_layout(symmetric.shape[-1])
    flat = symmetric.reshape(*symmetric.shape[:-2], symmetric.shape[-1] ** 2)
    return flat.take(positions, axis=-1) * weights


@cache
def positions_in_vector(size: int) -> IntArray:
    """Where `to_vectors` puts each entry of a symmetric matrix, shape (size, size)."""
    rows, columns = np.triu_indices(size)
    positions = np.empty((size, size), dtype=np.intp)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


def from_vectors(vectors: FloatArray) -> FloatArray:
    """The inverse of `to_vectors`."""
    size = int(np.sqrt(2 * vectors.shape[-1]))
    return (vectors / _upper_layout(size)[1]).take(positions_in_vector(size), axis=-1)


def tangent_vectors(whitened: FloatArray) -> FloatArray:
    """Coordinates in the tangent space at the identity: the upper triangle of log C."""
    return to_vectors(logm(whitened))
