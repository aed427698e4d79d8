"""The guard: what a window is worth. It never looks at what the model makes of the signal."""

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

_REVIEW_S = 0.5  # between looks at the whole covariance
_LONGEST_STEP_S = 1.0  # that one look stands for, however long the signal was withheld before it
_WRONG_UNIT_GAIN = 1e5  # in power: about 300 times in amplitude
_FADED = 1 / 36  # of the median electrode's gain, in power; imagery takes away a half


def most_bypassed(electrodes: int) -> int:
    return electrodes // 4


class GuardResult(NamedTuple):
    """The state of the cap in one window."""

    failed: dict[int, str]  # channel to fault
    withheld: bool = False  # if not, the failed channels are bypassed
    cap_fault: str | None = None
    model_fault: str | None = None  # of a researcher's own classifier

    @property
    def bypassed(self) -> tuple[int, ...]:
        return () if self.withheld or not self.failed else tuple(sorted(self.failed))

    def quality(self, channel: int) -> ChannelQuality:
        """In the few words that `status.channels` has."""
        fault = self.failed.get(channel, self.cap_fault)
        return "ok" if fault is None else _QUALITIES.get(fault, "artifact")

    def cause(self, channels: Sequence[str]) -> str:
        """Such as "flat: C3, C4; artifact: O1"."""
        names: dict[str, list[str]] = {}
        for at, fault in sorted(self.failed.items()):
            names.setdefault(fault, []).append(channels[at])
        causes = (f"{fault}: {', '.join(own)}" for fault, own in names.items())
        return self.model_fault or self.cap_fault or "; ".join(causes)

    def remedy(self) -> str:
        if self.model_fault:
            return "Mend the classifier, or calibrate with another --method or a longer --hop."
        faults = [self.cap_fault] if self.cap_fault else self.failed.values()
        return " ".join(dict.fromkeys(_REMEDIES.get(fault, _CHECK_CONTACT) for fault in faults))


_SOUND = GuardResult({})


class Guard:
    """The gate judges every hop. The signs that need a covariance are judged twice a second."""

    def __init__(
        self, channels: Sequence[str], front: FrontEnd, centre: Centre, *, bypass: bool
    ) -> None:
        assert front.limits is not None
        self.power = PowerMonitor(centre.power_limits, centre.frequency_hz)
        self.has_new_power = False  # the usual power has changed with the latest window
        self.has_moved = False  # too many electrodes are mismatched for it to be their fault
        self._mean, self._level = centre.means[0], front.limits.level[: len(centre.means[0])]
        self._correlations = cap.correlations(self._mean)
        # Shrinkage has set every pair this far apart, even one that was bridged all along.
        loading = 2 * front.shrinkage * self._mean.diagonal().mean()
        apart = cap.differences(self._mean) - loading
        self._apart = np.where(apart > loading, apart, -np.inf)
        self._eeg = eeg = len(self._mean)  # any EOG follows, and cannot be bypassed
        self._every = list(range(eeg))
        self._most = most_bypassed(eeg) if bypass else 0
        places = find_channels([mirror_name(name) for name in channels[:eeg]], channels[:eeg])
        partners = tuple(own if at is None else at for own, at in enumerate(places))
        self._mirrors = lru_cache(2)(partial(cap.MirrorCheck, self._mean, partners))
        self._meters = lru_cache(2)(partial(_power_meter, self._mean, front.window_s))
        self._window_s = front.window_s
        self.reconnect()

    def reconnect(self) -> None:
        self._reviewed, self._next_review_s = _SOUND, -math.inf
        self._reviewed_s = self._off_until_s = -math.inf
        self.power.reconnect()

    def inspect(self, window: Window, end_s: float, precision: FloatArray) -> GuardResult:
        """`precision` is the inverse of the reference."""
        failed: dict[int, str] = {}
        self.has_new_power = False
        if window.faults is not None:
            if window.faults[REPEATING, 0]:
                return GuardResult({}, True, LOOPED)
            for fault, channel in np.argwhere(window.faults).tolist():
                failed.setdefault(channel, FAULT_NAMES[fault])
        if end_s >= self._next_review_s:
            self._next_review_s = end_s + 0.99 * _REVIEW_S
            self._reviewed = self._review(window, end_s, precision, failed)
        if self._reviewed is _SOUND and not failed:
            return _SOUND
        failed, cap_fault = self._reviewed.failed | failed, self._reviewed.cap_fault
        too_many = len(failed) > self._most or max(failed, default=0) >= self._eeg
        return GuardResult(failed, too_many or cap_fault is not None, cap_fault)

    def _review(
        self, window: Window, end_s: float, precision: FloatArray, failed: dict[int, str]
    ) -> GuardResult:
        signal = window.signal()[:, : self._eeg]
        covariance = signal.T @ signal / len(signal)
        most, live = most_bypassed(self._eeg), np.arange(self._eeg)
        if window.faults is not None:
            live = np.flatnonzero(~window.faults[[NOT_FINITE, CONSTANT], : self._eeg].any(axis=0))
        if len(live) < self._eeg - most:
            return _SOUND  # the gate has said it all
        found, usual = (
            cap.correlations(submatrix(covariance, live)),
            submatrix(self._correlations, live),
        )
        if cap.is_off(found, usual):
            # The sign clears while a window is still partly noise, so wait for a whole new one.
            self._off_until_s = end_s + self._window_s
        if end_s < self._off_until_s:
            return GuardResult({}, True, CAP_OFF)
        own_gains = covariance.diagonal()[live] / self._level[live]
        gains = np.sort(own_gains)
        gain = gains[len(gains) // 2]
        if not 1 / _WRONG_UNIT_GAIN < gain < _WRONG_UNIT_GAIN:
            return GuardResult({}, True, TOO_SMALL if gain < 1 else TOO_LARGE)
        pairs = submatrix(covariance, live), found, submatrix(self._apart, live)
        faults = dict.fromkeys(
            live[cap.bridged(*pairs, min(self.power.gain, gain))].tolist(), BRIDGED
        )
        faults |= dict.fromkeys(live[own_gains < _FADED * gain].tolist(), "flat")
        rows = self._every
        if faults or failed:
            rows = [own for own in rows if own not in faults and own not in failed]
        diagonal = covariance.ravel()[:: self._eeg + 1]
        sound = diagonal if rows is self._every else diagonal[rows or live]
        diagonal += window.shrinkage * sound.sum() / len(sound)
        is_enough = len(rows) >= self._eeg - most
        odd = self._mismatched(covariance, precision, rows) if is_enough else []
        if self._is_mirrored(covariance, rows, odd):
            return GuardResult({}, True, MIRRORED)
        self.has_moved = is_enough and len(rows) - len(odd) < self._eeg - most
        if len(faults) <= most:
            trusted = [row for row in rows if self.has_moved or row not in odd]
            measured = trusted if is_enough else live.tolist()
            self._review_power(signal, covariance, measured, gains, end_s)
        faults |= dict.fromkeys(() if self.has_moved else odd, MISMATCHED)
        return GuardResult(faults) if faults else _SOUND

    def _review_power(
        self,
        signal: FloatArray,
        covariance: FloatArray,
        rows: list[int],
        gains: FloatArray,
        end_s: float,
    ) -> None:
        """From those `rows` alone. `gains` are those of the electrodes, in rising order."""
        if len(rows) < self._eeg:
            signal, covariance = signal[:, rows], submatrix(covariance, np.array(rows))
        power = self._meters(tuple(rows))(signal, covariance)
        spared = most_bypassed(len(gains))
        elapsed_s, self._reviewed_s = min(end_s - self._reviewed_s, _LONGEST_STEP_S), end_s
        quartiles = gains[[spared, len(gains) // 2, -1 - spared]]
        self.has_new_power = self.power.review(power, quartiles, elapsed_s)

    def _mismatched(
        self, covariance: FloatArray, precision: FloatArray, rows: list[int]
    ) -> list[int]:
        before = [rows.index(own) for own in self._reviewed.failed if own in rows]
        if len(rows) < self._eeg:
            covariance, precision = submatrix(covariance, np.array(rows)), _of_some(precision, rows)
        most = len(rows) - self._eeg + most_bypassed(self._eeg)
        return [rows[at] for at in cap.mismatched(covariance, precision, before, most)]

    def _is_mirrored(self, covariance: FloatArray, rows: list[int], odd: list[int]) -> bool:
        """The mismatched electrodes are often the best sign of it, but the others must agree."""
        advantage = self._mirrors(tuple(rows)).advantage(covariance)
        if self._reviewed.cap_fault == MIRRORED:
            return advantage > cap.RIGHT_WAY
        if advantage <= cap.MIRRORED:
            return False
        others = tuple(own for own in rows if own not in odd)
        return self._mirrors(others).advantage(covariance) > cap.RIGHT_WAY


def _power_meter(mean: FloatArray, window_s: float, rows: tuple[int, ...]) -> PowerMeter:
    return PowerMeter(submatrix(mean, np.array(rows)), window_s)


def _of_some(precision: FloatArray, rows: list[int]) -> FloatArray:
    """The inverse of those rows' own covariance."""
    others = [own for own in range(len(precision)) if own not in rows]
    cross = precision[others][:, rows]
    taken = cross.T @ np.linalg.solve(precision[others][:, others], cross)
    return np.asarray(precision[rows][:, rows] - taken)
