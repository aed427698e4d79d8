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
    """Converts a live stream's samples to microvolts.

    It uses the unit that the user gave. Failing that it uses the stream's declared unit, unless the
    amplitude rules that out, in which case it guesses. A guess gives way to the declared unit as
    soon as that fits, but never to another guess: loud noise or a dead input must not be scaled
    into looking like EEG.
    """

    def __init__(self, columns: Sequence[Column], rate: float, given: float | None) -> None:
        declared = next((column.microvolts for column in columns if column.microvolts), None)
        self._uv_per_value = np.array([given or c.microvolts or declared or 1.0 for c in columns])
        self._is_declared = declared is not None
        self._rate = rate
        self._guessed_factor = 1.0
        self._is_in_microvolts = bool((self._uv_per_value == 1).all())
        self._needs_measuring = given is None
        self._pending: list[NDArray[Any]] = []
        self.ready = given is not None  # false until the first samples have been looked at

    @property
    def guessed_reduction(self) -> float:
        """The factor by which a guess has scaled down a stream that declares no unit, or else 1.

        Loud noise can cause such a guess.
        """
        return 1.0 if self._is_declared else min(1.0, self._guessed_factor)

    def to_microvolts(self, samples: NDArray[Any]) -> NDArray[Any]:
        if self._is_in_microvolts and self._guessed_factor == 1:
            return samples
        with np.errstate(over="ignore"):
            return np.asarray(samples * (self._uv_per_value * self._guessed_factor))

    def review(self, samples: NDArray[Any]) -> bool:
        """Check the unit against new samples, while it is in doubt. True if the scale changed."""
        if not self._needs_measuring and self._guessed_factor == 1:
            return False
        self._pending.append(samples)
        if sum(map(len, self._pending)) < _MEASURE_S * self._rate:
            return False
        with np.errstate(over="ignore"):
            block = np.concatenate(self._pending) * self._uv_per_value
        self._pending = []
        self.ready = True
        previous_factor = self._guessed_factor
        rms = typical_rms(block, self._rate)
        if self._needs_measuring and rms > 0:
            self._needs_measuring = False
            self._guessed_factor = self._guess(rms, block)
        elif _PLAIN_RMS_UV[0] <= rms <= _PLAIN_RMS_UV[1]:
            self._guessed_factor = 1.0
        if self._guessed_factor != previous_factor:
            unit_uv = self._uv_per_value[0] * self._guessed_factor
            guess = f"going by its amplitude, one unit of this stream is {unit_uv:g} µV."
            log.warning("%s", InputError(guess, "If that is wrong, pass --unit."))
        return self._guessed_factor != previous_factor

    def _guess(self, rms: float, block: NDArray[Any]) -> float:
        """The power of 1000 that makes a block with this 8-30 Hz amplitude look like EEG."""
        factor = plausible_scale(rms)
        # A stream that declares volts may really send microvolts, but a declared unit is never made
        # smaller than a microvolt: such a signal is just loud.
        if factor < 1 and self._is_declared:
            return max(factor, min(1.0, 1 / float(self._uv_per_value.max())))
        level_uv = float(np.median(abs(block[np.isfinite(block)]))) * factor
        return factor if factor < 1 or level_uv < _LARGEST_LEVEL_UV else 1.0
