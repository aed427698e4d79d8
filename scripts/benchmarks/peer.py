"""The pyRiemann script that every accuracy is set against. It re-centres, as ours does."""

from collections.abc import Sequence

import numpy as np
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

_PRIOR_S, _MEMORY_S = 10.0, 90.0


class Peer:
    """Tangent space and logistic regression, on each file whitened by its own mean."""

    def __init__(self, files: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> None:
        """Each file gives unlabelled covariances for its mean, training covariances, and labels."""
        means = np.array([mean_riemann(background) for background, _, _ in files])
        whiteners = invsqrtm(means)
        covs = [
            whitener @ file[1] @ whitener for whitener, file in zip(whiteners, files, strict=True)
        ]
        self._mean = mean_riemann(means)
        self._model = make_pipeline(TangentSpace(), LogisticRegression(max_iter=500))
        self._model.fit(np.concatenate(covs), np.concatenate([file[2] for file in files]))

    def probabilities(self, covs: np.ndarray, stride: int, stride_s: float) -> np.ndarray:
        """Decode covariances in order. After every `stride` of them, the mean moves to the last."""
        mean, age_s, centred = self._mean, _PRIOR_S, []
        for part in np.split(covs, range(stride, len(covs), stride)):
            whitener, age_s = invsqrtm(mean), min(age_s + stride_s, _MEMORY_S)
            centred.append(whitener @ part @ whitener)
            mean = geodesic_riemann(mean, part[-1], stride_s / age_s)
        return self._model.predict_proba(np.concatenate(centred))
