"""A filter-bank CSP (Ang et al. 2008) on windows. From this folder:

bci-online calibrate p01.xdf --method filter_bank:FilterBankCsp --input windows
"""

import numpy as np
from pyriemann.spatialfilters import CSP
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression


class FilterBankCsp(ClassifierMixin, BaseEstimator):
    """Takes (windows, channels, samples), which the decoder has band-passed from 8 to 30 Hz."""

    def __init__(self, window_s: float = 2.0, filters: int = 6) -> None:
        self.window_s, self.filters = window_s, filters

    def fit(self, windows: np.ndarray, labels: np.ndarray) -> "FilterBankCsp":
        bands = self._covariances(windows)
        self.csps_ = [CSP(self.filters, metric="euclid").fit(band, labels) for band in bands]
        self.classifier_ = LogisticRegression(max_iter=1000).fit(self._features(bands), labels)
        return self

    def predict_proba(self, windows: np.ndarray) -> np.ndarray:
        return self.classifier_.predict_proba(self._features(self._covariances(windows)))

    def predict(self, windows: np.ndarray) -> np.ndarray:
        return self.predict_proba(windows).argmax(axis=1)

    def _covariances(self, windows: np.ndarray) -> list[np.ndarray]:
        """One (windows, channels, channels) for each band, from its bins of the spectrum."""
        spectra, bands = np.fft.rfft(windows), []
        for low_hz, high_hz in ((8, 14), (14, 22), (22, 30)):
            bins = spectra[..., round(low_hz * self.window_s) : round(high_hz * self.window_s)]
            covariances = (bins @ bins.conj().mT).real.astype(float)
            loading = 1e-3 * np.abs(covariances).mean(axis=(1, 2), keepdims=True)
            bands.append(covariances + loading * np.eye(windows.shape[1]))
        return bands

    def _features(self, bands: list[np.ndarray]) -> np.ndarray:
        return np.hstack([csp.transform(band) for csp, band in zip(self.csps_, bands, strict=True)])
