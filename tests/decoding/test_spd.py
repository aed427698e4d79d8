import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.tangentspace import tangent_space

from bci_online.decoding import spd
from bci_online.decoding.reference import RunningMean
from tests.signals import covariances

two_matrices = st.builds(
    lambda size, seed: covariances(channels=size, each=1, seed=seed)[0],
    st.integers(2, 12),
    st.integers(0, 1000),
)


@given(two_matrices)
def test_tangent_vectors_and_distances_equal_pyriemanns(pair):
    whitened = spd.congruence(spd.powm(pair[0], -0.5), pair[1])
    vector = spd.tangent_vectors(whitened)
    np.testing.assert_allclose(vector, tangent_space(pair[1:], pair[0])[0], atol=1e-6)
    np.testing.assert_allclose(spd.squared_norm(whitened), distance_riemann(*pair) ** 2, rtol=1e-6)
    np.testing.assert_allclose(spd.expm(spd.from_vectors(vector)), whitened, atol=1e-6)


@given(two_matrices, st.floats(0, 1))
def test_the_running_mean_moves_along_pyriemanns_geodesic(pair, step):
    running = RunningMean(pair[0])
    logs, vectors = running.direction(pair[1])
    running.move(step * logs, vectors)
    np.testing.assert_allclose(running.mean, geodesic_riemann(*pair, step), atol=1e-6)
