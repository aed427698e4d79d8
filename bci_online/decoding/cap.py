"""Signs, in the covariance between electrodes, that the cap is off, bridged or wrongly wired.

No sign depends on the amplifier's gain. Every matrix here is (electrodes, electrodes).
"""

from collections.abc import Collection, Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.reference import submatrix

# On a head the mean correlation stays within 0.6 to 1.2 of the calibration's. Off it, the
# correlation is under 0.2 of that.
_LEAST_CORRELATION = 0.4
# Bridged electrodes differ only by the amplifier's noise. A strong rhythm can make neighbours as
# correlated as that, but it never shrinks their electrical distance to this share of the usual.
_BRIDGED_CORRELATION = 0.998
_BRIDGED_DISTANCE_SHARE = 0.02
# Multiples of the median prediction error. Sound electrodes stay under the second in 19 windows of
# 20. An electrode is mismatched from when it passes the first until it falls below the second.
_MISMATCHED_ERROR = 9.0
_MATCHED_ERROR = 4.0
# The same two-step rule for `MirrorCheck.advantage`. With few channels, a new day alone can give
# the lower figure.
MIRRORED_ADVANTAGE = 1.4
UNMIRRORED_ADVANTAGE = 1.15


def correlations(covariance: FloatArray) -> FloatArray:
    """The absolute correlation between each two electrodes, with zeros on the diagonal."""
    scale = 1 / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    result: FloatArray = np.abs(covariance * scale * scale[:, None])
    result.ravel()[:: len(result) + 1] = 0
    return result


def is_off(present: FloatArray, usual: FloatArray) -> bool:
    """Whether the `correlations` have collapsed. On a head, each source reaches many electrodes."""
    return bool(present.sum() < _LEAST_CORRELATION * usual.sum())


def electrical_distances(covariance: FloatArray) -> FloatArray:
    """The variance of the difference between each two electrodes (Tenke and Kayser 2001)."""
    power = covariance.diagonal()
    return np.asarray(power + power[:, None] - 2 * covariance)


def bridged(
    covariance: FloatArray, correlation: FloatArray, usual_distances: FloatArray, gain: float
) -> IntArray:
    """The electrodes that have become copies of another.

    `correlation` is the covariance's `correlations`. `usual_distances` are the calibration's
    `electrical_distances`, and `gain` is today's power as a multiple of the calibration's.
    """
    pairs = np.flatnonzero(correlation > _BRIDGED_CORRELATION)
    if not len(pairs):
        return pairs
    first, second = np.divmod(pairs, len(correlation))
    power = covariance.diagonal()
    distances = power[first] + power[second] - 2 * covariance[first, second]
    return first[distances < _BRIDGED_DISTANCE_SHARE * gain * usual_distances[first, second]]


def mismatched(
    covariance: FloatArray, precision: FloatArray, faulty_before: Collection[int], most: int
) -> list[int]:
    """The electrodes that the others no longer predict, worst first; at most `most` + 1.

    With P the `precision`, which is the inverse of the reference, (P C P)ᵢᵢ / Pᵢᵢ is the variance
    left when electrode i is regressed on the others, as a multiple of what the reference leaves.
    One bad electrode also spoils the prediction of its neighbours, so each is taken out of P
    before the next is judged.
    """
    electrodes: list[int] = []
    limits = np.full(len(precision), _MISMATCHED_ERROR)
    if faulty_before:
        limits[list(faulty_before)] = _MATCHED_ERROR
    while len(electrodes) <= most:
        errors = np.vecdot(precision @ covariance, precision)
        errors /= np.maximum(precision.diagonal(), 1e-300)
        if electrodes:
            errors[electrodes] = 0
        median_error = np.sort(errors)[(len(errors) + len(electrodes)) // 2]
        is_over = errors > limits * median_error
        if not np.count_nonzero(is_over):
            break
        worst = int((errors * is_over).argmax())
        electrodes.append(worst)
        row = precision[worst]
        precision = precision - row[:, None] * (row / row[worst])
    return electrodes


class MirrorCheck:
    """Tests whether a covariance fits the calibration's mean better with left and right exchanged.

    `partners` gives each electrode's counterpart on the other side. Only those of `rows` whose
    counterpart is also among them take part.
    """

    def __init__(self, mean: FloatArray, partners: Sequence[int], rows: Sequence[int]) -> None:
        paired = [row for row in rows if partners[row] in rows]
        self._rows = np.array(paired, dtype=np.intp)
        self._precision = spd.powm(submatrix(mean, self._rows), -1)
        order = np.array([paired.index(partners[row]) for row in paired], dtype=np.intp)
        self._exchanged_precision = self._precision[order][:, order].copy()

    def advantage(self, covariance: FloatArray) -> float:
        """tr(M⁻¹ C) for the mean M as it is, over the same with its sides exchanged.

        It is above 1 if the exchanged mean fits better.
        """
        paired = submatrix(covariance, self._rows)
        misfit = np.vdot(self._precision, paired)
        return float(misfit / (np.vdot(self._exchanged_precision, paired) + 1e-300))
