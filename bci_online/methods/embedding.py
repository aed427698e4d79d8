"""Locality-preserving embedding of covariances on a Riemannian graph (Zhang et al. 2021)."""

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.heads import squared_distances

# For each neighbour wanted, so many candidates are found in the tangent space, where distances are
# cheap. Only those are measured exactly.
_SHORTLIST = 1.5


def neighbour_graph(
    covs: FloatArray, groups: IntArray, neighbours: int, sigma: float
) -> FloatArray:
    """The weights of a symmetric nearest-neighbour graph, shape (n, n) (Zhang et al. 2021).

    `covs` are whitened, shape (n, channels, channels). Neighbours at the Riemannian distance d get
    a weight proportional to exp(-d² / (2 sigma²)). Windows of one trial share a group and are never
    joined, since they overlap and so are close whatever their class.
    """
    vectors = spd.tangent_vectors(covs)
    approximate = squared_distances(vectors, vectors)
    approximate[groups[:, None] == groups] = np.inf
    shortlisted = _nearest(approximate, round(_SHORTLIST * neighbours))
    exact = np.full_like(approximate, np.inf)
    for index, whitener in enumerate(spd.powm(covs, -0.5)):
        others = np.flatnonzero(shortlisted[index, :index])
        distances = spd.squared_norm(spd.congruence(whitener, covs[others]))
        exact[index, others] = exact[others, index] = distances
    joined = _nearest(exact, neighbours) > 0
    weights = np.zeros_like(exact)
    # Only ratios matter, and without the shift every weight underflows at 64 channels.
    weights[joined] = np.exp((exact.min() - exact[joined]) / (2 * sigma**2))
    return weights


def _nearest(distances: FloatArray, count: int) -> FloatArray:
    """An (n, n) matrix with 1 where either of two points is among the other's `count` nearest."""
    chosen = np.zeros_like(distances)
    np.put_along_axis(chosen, np.argsort(distances, axis=1)[:, :count], 1, axis=1)
    joined: FloatArray = np.maximum(chosen, chosen.T) * np.isfinite(distances)
    return joined


def embed(
    covs: FloatArray, graph: FloatArray, size: int, iterations: int, tolerance: float
) -> FloatArray:
    """Orthonormal filters V, shape (size, channels), by Algorithm 1 of Zhang et al. 2021.

    With Z_i = C_i Vᵀ and G the graph's Laplacian, each iteration takes as V the leading
    eigenvectors of L = Σ_ij G_ij Z_i Z_jᵀ. The paper's objective asks for the smallest eigenvalues
    and its text for the largest. Only the largest decode.
    """
    laplacian = np.diag(graph.sum(axis=1)) - graph
    filters = np.eye(covs.shape[-1])[:size]
    for _ in range(iterations):
        projected = covs @ filters.T
        scatter = np.tensordot(projected, np.tensordot(laplacian, projected, 1), ([0, 2], [0, 2]))
        previous, filters = filters, np.linalg.eigh(scatter)[1].T[::-1][:size]
        # Projectors are compared because eigenvectors flip sign.
        if np.sum((filters.T @ filters - previous.T @ previous) ** 2) <= tolerance:
            break
    return filters
