"""The signal's overall power, against what is usual today and what is normal for this person.

Imagery weakens rhythms. So a fall of all power passes for imagery, and closed eyes or a tense
muscle add power that the model has never seen. Powers here are natural logarithms.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoding import spd

LOUD, QUIET, RECENTRING = "loud", "quiet", "re-centring"

_MEMORY_S = 300  # of the median that says what is usual
_FIRST_LOOK_S = 4  # before there is a median to judge by
_FALL_S = 10  # a fall is lasting if it shows in the median of so long
_SLOW_AT_FIRST = 0.94  # of the calibration's typical frequency; closed eyes give 0.75 to 0.9
_LONGEST_WAIT_S = 120.0  # for open eyes, so that a slower signal locks nobody out
_CLOSED_EYES_S = 20  # they show in the median of so long...
_CLOSED_EYES_SHARE = 0.7  # ...as this share of the upper limit
_SLOW_BURST = 1.9  # times the upper limit: a slow rise that tells of them in a single window
_UNSURE_S = 60  # until then what is usual rests on few trials, so it takes twice that share
_CLOSED_EYES_WEIGHT = 0.1  # of their time that they count towards what is usual
_GAIN_STEP = 9.0  # in power. Neither closed eyes nor imagery moves every electrode this far...
_GAIN_LASTS_S = 4.0  # ...and no twitch lasts this long
_LARGEST_GAIN = 400.0  # past this it is a fault, or a wrong unit


@dataclass(frozen=True)
class PowerLimits:
    """How far a window of this person's imagery lies from the usual power.

    The defaults serve calibrations that have no imagery to go by, and those before format 4.
    """

    lowest: float = -0.6
    typical: float = -0.1
    highest: float = 0.3


class Power(NamedTuple):
    """Of one window."""

    level: float  # the mean log eigenvalue of its covariance, less the calibration's
    frequency_hz: float

    @property
    def slow_level(self) -> float:
        """The level divided by the frequency squared. Closed eyes raise it, and muscle does not."""
        return self.level - 2 * math.log(self.frequency_hz)


class PowerMeter:
    """Measures windows against the calibration's mean covariance, (channels, channels)."""

    def __init__(self, mean: FloatArray, window_s: float) -> None:
        self._whitener, self._window_s = spd.powm(mean, -0.5), window_s
        self._level = mean_log_eigenvalue(mean)

    def __call__(self, signal: FloatArray, covariance: FloatArray) -> Power:
        return Power(mean_log_eigenvalue(covariance) - self._level, self.frequency_hz(signal))

    def frequency_hz(self, signal: FloatArray) -> float:
        """That of a sine with the same correlation between neighbouring samples, once whitened."""
        whitened = signal @ self._whitener
        lagged = np.vdot(whitened[1:], whitened[:-1]) / (np.vdot(whitened, whitened) + 1e-300)
        return math.acos(lagged) * len(signal) / self._window_s / math.tau


def mean_log_eigenvalue(covariance: FloatArray) -> float:
    """The log of the geometric mean power. Whitening shifts it alike for every window."""
    return float(np.linalg.slogdet(covariance)[1]) / len(covariance)


class PowerMonitor:
    """Knows today's usual power, and is the one place that decides when it has changed.

    It has changed after a lasting fall, after a step in the gain of nearly every electrode, and
    if a connection begins outside the limits. A lasting rise only moves the median, slowly,
    because it may be closed eyes.
    """

    def __init__(self, limits: PowerLimits, calibration_hz: float) -> None:
        self.doubt: str | None = RECENTRING  # why the latest window must not move anything
        self.deviation = 0.0  # of its level from the usual one
        self.usual_level = 0.0
        self.gain = 1.0  # of the median electrode's power over the calibration's, at the change
        self._limits, self._slowest_hz = limits, _SLOW_AT_FIRST * calibration_hz
        self._history: deque[Power] = deque(maxlen=_MEMORY_S)  # one a second
        self._recent: deque[Power] = deque(maxlen=_CLOSED_EYES_S)
        self._usual_slow_level = 0.0
        self.reconnect()

    def reconnect(self) -> None:
        self._is_first, self._stepped_s = True, 0.0
        self.forget()

    def forget(self) -> None:
        """Learn anew what is usual."""
        self._history.clear()
        self._recent.clear()
        self._may_wait_s, self._has_closed_eyes = _LONGEST_WAIT_S, False
        self._recent_due_s = self._history_due_s = 0.0
        self.doubt = RECENTRING

    def review(self, power: Power, gains: FloatArray, elapsed_s: float) -> bool:
        """Judge a window, and give whether the usual power has just changed.

        `gains` are those of the electrodes over the calibration: a low, the median and a high one.
        """
        low_gain, gain, high_gain = gains.tolist()
        if not 1 / _LARGEST_GAIN <= gain <= _LARGEST_GAIN:
            self.doubt = LOUD if gain > 1 else QUIET
            return False
        is_stepped = low_gain > self.gain * _GAIN_STEP or high_gain < self.gain / _GAIN_STEP
        self._stepped_s = self._stepped_s + elapsed_s if is_stepped else 0.0
        limits, deviation = self._limits, power.level - self.usual_level
        is_far = is_stepped or abs(deviation) > max(limits.highest, -limits.lowest)
        has_changed = True
        if (self._is_first and is_far) or self._stepped_s >= _GAIN_LASTS_S:
            self.forget()
            self.usual_level, self.gain, self._stepped_s = power.level, gain, 0.0
        elif self._has_fallen():
            self.usual_level = median(earlier.level for earlier in [*self._recent][-_FALL_S // 2 :])
            self.forget()
            self.gain, self._may_wait_s = gain, 0.0
        else:
            has_changed = False
        self._is_first = False
        self._judge(power, elapsed_s)
        return has_changed

    def _has_fallen(self) -> bool:
        """Whether the power has stayed lower than even a long effort would keep it."""
        if len(self._recent) < _FALL_S:
            return False
        level = median(power.level for power in [*self._recent][-_FALL_S:])
        return level - self.usual_level < (self._limits.lowest + self._limits.typical) / 2

    def _has_slow_rise(self) -> bool:
        rise = median(power.slow_level for power in self._recent) - self._usual_slow_level
        share = _CLOSED_EYES_SHARE * (2 if len(self._history) < _UNSURE_S else 1)
        return rise > share * self._limits.highest

    def _judge(self, power: Power, elapsed_s: float) -> None:
        if len(self._history) < _FIRST_LOOK_S:
            self._may_wait_s -= elapsed_s
            if self._may_wait_s > 0 and power.frequency_hz < self._slowest_hz:
                self.doubt = LOUD
                return
            self.doubt, self.deviation = RECENTRING, 0.0
        else:
            self.deviation = power.level - self.usual_level
            # Closed eyes that add little still never take the power below what is usual.
            highest = 0.0 if self._has_closed_eyes else self._limits.highest
            slow_rise = power.slow_level - self._usual_slow_level
            is_loud = self.deviation > highest or slow_rise > _SLOW_BURST * self._limits.highest
            is_quiet = self.deviation < self._limits.lowest
            self.doubt = LOUD if is_loud else QUIET if is_quiet else None
        self._remember(power, elapsed_s)

    def _remember(self, power: Power, elapsed_s: float) -> None:
        self._recent_due_s -= elapsed_s
        if self._recent_due_s <= 0:
            self._recent.append(power)
            self._recent_due_s = 0.95
            self._has_closed_eyes = len(self._history) >= _FIRST_LOOK_S and self._has_slow_rise()
        self._history_due_s -= elapsed_s * (_CLOSED_EYES_WEIGHT if self._has_closed_eyes else 1)
        if self._history_due_s <= 0:
            self._history.append(power)
            self._history_due_s = 0.95
            self.usual_level = median(earlier.level for earlier in self._history)
            self._usual_slow_level = median(earlier.slow_level for earlier in self._history)
