"""The guard decides whether a window is decoded, repaired or withheld.

It judges the signal alone, and never looks at what the model makes of it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoding import cap
from bci_online.decoding.power import PowerMeter, PowerMonitor
from bci_online.decoding.quality import CONSTANT, FAULT_NAMES, NOT_FINITE, REPEATING
from bci_online.decoding.reference import Centre, submatrix
from bci_online.decoding.windows import FrontEnd, Window
from bci_online.eeg.channels import find_channels
from bci_online.eeg.scalp import mirror_name
from bci_online.messages import ChannelQuality

CAP_OFF, MIRRORED, LOOPED = "cap off", "cap mirrored", FAULT_NAMES[REPEATING]
TOO_SMALL = "far too small for µV: it may be in V or mV"
TOO_LARGE = "far too large for µV: it may be in nV or counts"
BRIDGED, MISMATCHED = "bridged", "mismatched"
_QUALITIES: dict[str, ChannelQuality] = {"not_finite": "not_finite", "flat": "flat"}

_CHECK_CONTACT = "Check the contact, and the lead."
_CHECK_UNIT = "Give the signal's true unit with --unit."
_REMEDIES = {
    CAP_OFF: "The electrodes share no signal. Put the cap on; check its reference and ground.",
    MIRRORED: "Left and right seem exchanged. Check the cap's leads and the channel names.",
    LOOPED: "The amplifier sends the same samples again and again. Restart it and its program.",
    TOO_SMALL: _CHECK_UNIT,
    TOO_LARGE: _CHECK_UNIT,
    BRIDGED: "They carry one signal. Dry the gel or sweat between them.",
    MISMATCHED: "Check that each is in its own place and socket, with good contact.",
    "artifact": "Keep still. If it lasts, check the contact.",
}

_REVIEW_S = 0.5  # between two reviews of the whole covariance
# A review counts for at most this much time, however long the signal was withheld before it.
_LONGEST_STEP_S = 1.0
_WRONG_UNIT_GAIN = 1e5  # in power, which is about 300 times in amplitude
# An electrode is flat if its gain in power is under this share of the median electrode's.
# Imagery takes away only about a half.
_FLAT_GAIN_SHARE = 1 / 36


def most_bypassed(electrodes: int) -> int:
    """How many failed electrodes the decoder can do without."""
    return electrodes // 4


class GuardResult(NamedTuple):
    """What is wrong with one window, if anything."""

    failed: dict[int, str]  # the fault of each failed channel
    withheld: bool = False  # if not, the failed channels are bypassed
    cap_fault: str | None = None  # a fault of the whole signal
    model_fault: str | None = None  # a fault of the user's classifier

    @property
    def bypassed(self) -> tuple[int, ...]:
        return () if self.withheld or not self.failed else tuple(sorted(self.failed))

    def quality(self, channel: int) -> ChannelQuality:
        """The channel's state, as one of the four words that `status.channels` allows."""
        fault = self.failed.get(channel, self.cap_fault)
        return "ok" if fault is None else _QUALITIES.get(fault, "artifact")

    def cause(self, channels: Sequence[str]) -> str:
        """The faults in words, such as "flat: C3, C4; artifact: O1"."""
        names_by_fault: dict[str, list[str]] = {}
        for channel, fault in sorted(self.failed.items()):
            names_by_fault.setdefault(fault, []).append(channels[channel])
        causes = (f"{fault}: {', '.join(names)}" for fault, names in names_by_fault.items())
        return self.model_fault or self.cap_fault or "; ".join(causes)

    def remedy(self) -> str:
        if self.model_fault:
            return "Mend the classifier, or calibrate with another --method or a longer --hop."
        faults = [self.cap_fault] if self.cap_fault else self.failed.values()
        return " ".join(dict.fromkeys(_REMEDIES.get(fault, _CHECK_CONTACT) for fault in faults))


_SOUND = GuardResult({})


class Guard:
    """Joins two kinds of check into one result for each window.

    The `QualityGate` has already judged each electrode's amplitude, in every hop. The checks in
    `cap` and `power` need the window's covariance, which is costly, so they are made in a review
    twice a second. A review's result stands until the next.
    """

    def __init__(
        self, channels: Sequence[str], front: FrontEnd, centre: Centre, *, bypass: bool
    ) -> None:
        assert front.limits is not None
        self.power = PowerMonitor(centre.power_limits, centre.frequency_hz)
        self.has_new_power = False  # whether the usual power changed with the latest window
        # So many electrodes are mismatched that the cap must have moved as a whole.
        self.cap_has_moved = False
        mean = centre.means[0]
        self._eeg_count = eeg_count = len(mean)  # any EOG follows, and cannot be bypassed
        self._all_rows = list(range(eeg_count))
        self._most_bypassed = most_bypassed(eeg_count) if bypass else 0
        self._usual_power = front.limits.level[:eeg_count]
        self._usual_correlations = cap.correlations(mean)
        # Shrinkage has added this to every pair's distance. A pair with little more than that was
        # bridged at calibration too, so it is never reported.
        from_shrinkage = 2 * front.shrinkage * mean.diagonal().mean()
        distances = cap.electrical_distances(mean) - from_shrinkage
        self._usual_distances = np.where(distances > from_shrinkage, distances, -np.inf)
        names = channels[:eeg_count]
        opposite = find_channels([mirror_name(name) for name in names], names)
        partners = tuple(row if other is None else other for row, other in enumerate(opposite))
        # Each of these is built for a set of rows, which seldom changes.
        self._mirror_check = lru_cache(2)(partial(cap.MirrorCheck, mean, partners))
        self._power_meter = lru_cache(2)(partial(_power_meter, mean, front.window_s))
        self._window_s = front.window_s
        self.reconnect()

    def reconnect(self) -> None:
        self._last_review = _SOUND
        self._next_review_s = self._power_reviewed_s = self._off_until_s = -math.inf
        self.power.reconnect()

    def inspect(self, window: Window, end_s: float, precision: FloatArray) -> GuardResult:
        """Judge the window that ends at `end_s`. `precision` is the inverse of the reference."""
        failed: dict[int, str] = {}
        self.has_new_power = False
        if window.faults is not None:
            if window.faults[REPEATING, 0]:
                return GuardResult({}, True, LOOPED)
            for fault, channel in np.argwhere(window.faults).tolist():
                failed.setdefault(channel, FAULT_NAMES[fault])
        if end_s >= self._next_review_s:
            self._next_review_s = end_s + 0.99 * _REVIEW_S  # so that rounding skips no hop
            self._last_review = self._review(window, end_s, precision, failed)
        if self._last_review is _SOUND and not failed:
            return _SOUND
        failed = self._last_review.failed | failed
        cap_fault = self._last_review.cap_fault
        has_failed_eog = max(failed, default=0) >= self._eeg_count
        cannot_bypass = len(failed) > self._most_bypassed or has_failed_eog
        return GuardResult(failed, cannot_bypass or cap_fault is not None, cap_fault)

    def _review(
        self, window: Window, end_s: float, precision: FloatArray, failed: dict[int, str]
    ) -> GuardResult:
        """The faults that the covariance shows, beyond the `failed` channels of the gate."""
        count = self._eeg_count
        fewest_rows = count - most_bypassed(count)
        signal = window.signal()[:, :count]
        covariance = signal.T @ signal / len(signal)
        alive = np.arange(count)
        if window.faults is not None:
            alive = np.flatnonzero(~window.faults[[NOT_FINITE, CONSTANT], :count].any(axis=0))
        if len(alive) < fewest_rows:
            return _SOUND  # the gate's faults are enough to withhold the window

        alive_covariance = submatrix(covariance, alive)
        correlations = cap.correlations(alive_covariance)
        if cap.is_off(correlations, submatrix(self._usual_correlations, alive)):
            # The sign clears while a window is still partly noise, so wait for a whole new one.
            self._off_until_s = end_s + self._window_s
        if end_s < self._off_until_s:
            return GuardResult({}, True, CAP_OFF)

        gains = covariance.diagonal()[alive] / self._usual_power[alive]
        sorted_gains = np.sort(gains)
        median_gain = sorted_gains[len(gains) // 2]
        if not 1 / _WRONG_UNIT_GAIN < median_gain < _WRONG_UNIT_GAIN:
            return GuardResult({}, True, TOO_SMALL if median_gain < 1 else TOO_LARGE)

        distances, gain = submatrix(self._usual_distances, alive), min(self.power.gain, median_gain)
        bridged = alive[cap.bridged(alive_covariance, correlations, distances, gain)]
        faults = dict.fromkeys(bridged.tolist(), BRIDGED)
        faults |= dict.fromkeys(alive[gains < _FLAT_GAIN_SHARE * median_gain].tolist(), "flat")

        rows = self._all_rows
        if faults or failed:
            rows = [row for row in rows if row not in faults and row not in failed]
        diagonal = covariance.ravel()[:: count + 1]
        sound_power = diagonal if rows is self._all_rows else diagonal[rows or alive]
        diagonal += window.shrinkage * sound_power.sum() / len(sound_power)
        has_enough = len(rows) >= fewest_rows
        mismatched = self._mismatched(covariance, precision, rows) if has_enough else []
        if self._is_mirrored(covariance, rows, mismatched):
            return GuardResult({}, True, MIRRORED)
        self.cap_has_moved = has_enough and len(rows) - len(mismatched) < fewest_rows
        if self.cap_has_moved:
            mismatched = []  # no single electrode is to blame

        if len(faults) <= most_bypassed(count):
            matched = [row for row in rows if row not in mismatched]
            measured = matched if has_enough else alive.tolist()
            self._review_power(signal, covariance, measured, sorted_gains, end_s)
        faults |= dict.fromkeys(mismatched, MISMATCHED)
        return GuardResult(faults) if faults else _SOUND

    def _review_power(
        self,
        signal: FloatArray,
        covariance: FloatArray,
        rows: list[int],
        sorted_gains: FloatArray,
        end_s: float,
    ) -> None:
        """Give the power monitor the power of those `rows`, and the electrodes' gains."""
        if len(rows) < self._eeg_count:
            signal, covariance = signal[:, rows], submatrix(covariance, np.array(rows))
        power = self._power_meter(tuple(rows))(signal, covariance)
        elapsed_s = min(end_s - self._power_reviewed_s, _LONGEST_STEP_S)
        self._power_reviewed_s = end_s
        quarter = most_bypassed(len(sorted_gains))
        quartiles = sorted_gains[[quarter, len(sorted_gains) // 2, -1 - quarter]]
        self.has_new_power = self.power.review(power, quartiles, elapsed_s)

    def _mismatched(
        self, covariance: FloatArray, precision: FloatArray, rows: list[int]
    ) -> list[int]:
        """Those of `rows` that the others no longer predict."""
        faulty_before = [rows.index(row) for row in self._last_review.failed if row in rows]
        if len(rows) < self._eeg_count:
            covariance = submatrix(covariance, np.array(rows))
            precision = _marginal_precision(precision, rows)
        most = len(rows) - self._eeg_count + most_bypassed(self._eeg_count)
        return [rows[index] for index in cap.mismatched(covariance, precision, faulty_before, most)]

    def _is_mirrored(self, covariance: FloatArray, rows: list[int], mismatched: list[int]) -> bool:
        advantage = self._mirror_check(tuple(rows)).advantage(covariance)
        if self._last_review.cap_fault == MIRRORED:
            return advantage > cap.UNMIRRORED_ADVANTAGE
        if advantage <= cap.MIRRORED_ADVANTAGE:
            return False
        # Confirm it without the mismatched electrodes, since one swapped pair can imitate it.
        others = tuple(row for row in rows if row not in mismatched)
        return self._mirror_check(others).advantage(covariance) > cap.UNMIRRORED_ADVANTAGE


def _power_meter(mean: FloatArray, window_s: float, rows: tuple[int, ...]) -> PowerMeter:
    return PowerMeter(submatrix(mean, np.array(rows)), window_s)


def _marginal_precision(precision: FloatArray, rows: list[int]) -> FloatArray:
    """The inverse of the covariance of `rows` alone: the Schur complement of the other rows."""
    others = [row for row in range(len(precision)) if row not in rows]
    cross = precision[others][:, rows]
    explained = cross.T @ np.linalg.solve(precision[others][:, others], cross)
    return np.asarray(precision[rows][:, rows] - explained)
