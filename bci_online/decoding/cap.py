"""What the covariance between electrodes says about the cap. Each sign ignores the gain."""

from collections.abc import Collection, Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.reference import submatrix

# On a head the mean correlation stays within 0.6 to 1.2 of the calibration's; off it, under 0.2.
_LEAST_CORRELATION = 0.4
# Bridged electrodes differ only by the amplifier's noise. A strong rhythm can make neighbours as
# alike, but it never shrinks the power of their difference to this share.
_BRIDGED, _BRIDGED_SHARE = 0.998, 0.02
# Sound electrodes stay under 4 in 19 windows of 20. One that is out must fall to that to return.
_MISMATCHED, _MATCHED = 9.0, 4.0
MIRRORED, RIGHT_WAY = 1.4, 1.15  # with few channels, a new day alone can give the second


def correlations(covariance: FloatArray) -> FloatArray:
    """Their absolute values, with zeros on the diagonal."""
    scale = 1 / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    found: FloatArray = np.abs(covariance * scale * scale[:, None])
    found.ravel()[:: len(found) + 1] = 0
    return found


def is_off(found: FloatArray, usual: FloatArray) -> bool:
    """From `correlations`. On a head, every source reaches many electrodes."""
    return bool(found.sum() < _LEAST_CORRELATION * usual.sum())


def differences(covariance: FloatArray) -> FloatArray:
    """The power of the difference between each two electrodes: their "electrical distance"."""
    power = covariance.diagonal()
    return np.asarray(power + power[:, None] - 2 * covariance)


def bridged(covariance: FloatArray, found: FloatArray, apart: FloatArray, gain: float) -> IntArray:
    """The electrodes that have become copies of another. `apart` is their usual `differences`."""
    alike = np.flatnonzero(found > _BRIDGED)
    if not len(alike):
        return alike
    (first, second), power = np.divmod(alike, len(found)), covariance.diagonal()
    between = power[first] + power[second] - 2 * covariance[first, second]
    return first[between < _BRIDGED_SHARE * gain * apart[first, second]]


def mismatched(
    covariance: FloatArray, precision: FloatArray, before: Collection[int], most: int
) -> list[int]:
    """The electrodes that the others no longer predict, worst first; at most `most` + 1.

    `precision` is the inverse of the reference. One bad electrode also spoils the prediction of
    its neighbours, so each is taken out before the next is judged.
    """
    found: list[int] = []
    limits = np.full(len(precision), _MISMATCHED)
    if before:
        limits[list(before)] = _MATCHED
    while len(found) <= most:
        errors = np.vecdot(precision @ covariance, precision)
        errors /= np.maximum(precision.diagonal(), 1e-300)
        if found:
            errors[found] = 0
        typical = np.sort(errors)[(len(errors) + len(found)) // 2]
        over = errors > limits * typical
        if not np.count_nonzero(over):
            break
        found.append(worst := int((errors * over).argmax()))
        row = precision[worst]
        precision = precision - row[:, None] * (row / row[worst])
    return found


class MirrorCheck:
    """Exchanges each of `rows` for its partner on the other side, where that is among them."""

    def __init__(self, mean: FloatArray, partners: Sequence[int], rows: Sequence[int]) -> None:
        paired = [own for own in rows if partners[own] in rows]
        self._rows = np.array(paired, dtype=np.intp)
        self._precision = spd.powm(submatrix(mean, self._rows), -1)
        order = np.array([paired.index(partners[own]) for own in paired], dtype=np.intp)
        self._exchanged = self._precision[order][:, order].copy()

    def advantage(self, covariance: FloatArray) -> float:
        """How many times better `mean` fits when they are exchanged."""
        own = submatrix(covariance, self._rows)
        return float(np.vdot(self._precision, own) / (np.vdot(self._exchanged, own) + 1e-300))
