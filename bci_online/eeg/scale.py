"""Bringing a live stream to microvolts, whatever it says about its unit."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.eeg.columns import Column
from bci_online.eeg.units import plausible_scale, typical_rms
from bci_online.errors import InputError

log = logging.getLogger(__name__)

_MEASURE_S = 0.5
_PLAIN_RMS_UV = (1.0, 50.0)  # unmistakably scalp EEG
_LARGEST_LEVEL_UV = 1e6  # no amplifier's offset reaches a volt


class UnitScaler:
    """Uses the user's unit if given. Else the stream's, unless the amplitude rules that out.

    A unit that was guessed gives way to the declared one as soon as that fits, but never to
    another guess: loud noise or a dead input must not be scaled into looking like EEG.
    """

    def __init__(self, columns: Sequence[Column], rate: float, given: float | None) -> None:
        declared = next((column.microvolts for column in columns if column.microvolts), None)
        self._per_value = np.array([given or c.microvolts or declared or 1.0 for c in columns])
        self._is_declared = declared is not None
        self._rate = rate
        self._factor = 1.0
        self._as_is = bool((self._per_value == 1).all())
        self._unmeasured = given is None
        self._seen: list[NDArray[Any]] = []
        self.ready = given is not None  # false until the first samples have been looked at

    @property
    def shrinkage(self) -> float:
        """The factor of a guess that made an undeclared unit smaller, as loud noise would."""
        return 1.0 if self._is_declared else min(1.0, self._factor)

    def to_microvolts(self, samples: NDArray[Any]) -> NDArray[Any]:
        if self._as_is and self._factor == 1:
            return samples
        with np.errstate(over="ignore"):
            return np.asarray(samples * (self._per_value * self._factor))

    def review(self, samples: NDArray[Any]) -> bool:
        """Look at more samples, while there is doubt. True if that changed the scale."""
        if not self._unmeasured and self._factor == 1:
            return False
        self._seen.append(samples)
        if sum(map(len, self._seen)) < _MEASURE_S * self._rate:
            return False
        with np.errstate(over="ignore"):
            block = np.concatenate(self._seen) * self._per_value
        self._seen, self.ready, before = [], True, self._factor
        rms = typical_rms(block, self._rate)
        if self._unmeasured and rms > 0:
            self._unmeasured, self._factor = False, self._guess(rms, block)
        elif _PLAIN_RMS_UV[0] <= rms <= _PLAIN_RMS_UV[1]:
            self._factor = 1.0
        if self._factor != before:
            unit_uv = self._per_value[0] * self._factor
            guess = f"going by its amplitude, one unit of this stream is {unit_uv:g} µV."
            log.warning("%s", InputError(guess, "If that is wrong, pass --unit."))
        return self._factor != before

    def _guess(self, rms: float, block: NDArray[Any]) -> float:
        factor = plausible_scale(rms)
        if factor < 1 and self._is_declared:  # volts may be microvolts; microvolts are just loud
            return max(factor, min(1.0, 1 / float(self._per_value.max())))
        level_uv = float(np.median(abs(block[np.isfinite(block)]))) * factor
        return factor if factor < 1 or level_uv < _LARGEST_LEVEL_UV else 1.0
