"""Geometry of symmetric positive-definite matrices under the affine-invariant metric.

Every function takes stacks: the last two axes are the matrix.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from bci_online.arrays import FloatArray, IntArray

# Rounding can push an eigenvalue of a nearly singular matrix to zero or below.
_SMALLEST_EIGENVALUE = 1e-300


def _apply(function: Callable[[FloatArray], FloatArray], matrices: FloatArray) -> FloatArray:
    values, vectors = np.linalg.eigh(matrices)
    result: FloatArray = (vectors * function(values)[..., None, :]) @ vectors.mT
    return result


def logm(matrices: FloatArray) -> FloatArray:
    return _apply(lambda values: np.log(np.maximum(values, _SMALLEST_EIGENVALUE)), matrices)


def expm(matrices: FloatArray) -> FloatArray:
    return _apply(np.exp, matrices)


def powm(matrices: FloatArray, exponent: float) -> FloatArray:
    return _apply(lambda values: np.maximum(values, _SMALLEST_EIGENVALUE) ** exponent, matrices)


def congruence(filters: FloatArray, matrices: FloatArray) -> FloatArray:
    """F C Fᵀ: the covariance of the filtered signal."""
    return filters @ matrices @ filters.mT


def log_eigenvalues(matrices: FloatArray) -> FloatArray:
    logs: FloatArray = np.log(np.maximum(np.linalg.eigvalsh(matrices), _SMALLEST_EIGENVALUE))
    return logs


def squared_norm(matrices: FloatArray) -> FloatArray:
    """Squared Riemannian distance from the identity."""
    logs = log_eigenvalues(matrices)
    result: FloatArray = np.vecdot(logs, logs)
    return result


@cache
def _upper_layout(size: int) -> tuple[IntArray, FloatArray]:
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1.0, np.sqrt(2))


def to_vectors(symmetric: FloatArray) -> FloatArray:
    """Upper triangles, weighted so that the vector's norm is the matrix's."""
    positions, weights = _upper_layout(symmetric.shape[-1])
    return (
        symmetric.reshape(*symmetric.shape[:-2], symmetric.shape[-1] ** 2).take(positions, axis=-1)
        * weights
    )


@cache
def _places_in_vector(size: int) -> IntArray:
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def from_vectors(vectors: FloatArray) -> FloatArray:
    size = int(np.sqrt(2 * vectors.shape[-1]))
    return (vectors / _upper_layout(size)[1]).take(_places_in_vector(size), axis=-1)


def tangent_vectors(whitened: FloatArray) -> FloatArray:
    """Coordinates in the tangent space at the identity."""
    return to_vectors(logm(whitened))
