"""Compares the signal's overall power with what is usual today, within this person's limits.

Imagery weakens rhythms, so a fall in all power passes for imagery. Closed eyes or a tense muscle
add power that the model has never seen. Either puts a window in doubt, and it then moves nothing.
A "level" here is the natural logarithm of a power.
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

# The usual level is the median of one window a second.
_MEMORY_S = 300  # the most seconds that go into that median
_FIRST_LOOK_S = 4  # the fewest; until then every window is in doubt
_FALL_S = 10  # a fall has lasted if it shows in the median of this many seconds

# Closed eyes add alpha, so they raise the level and lower the typical frequency.
# A connection that begins under this share of the calibration's frequency is taken for closed
# eyes, which give 0.75 to 0.9. The wait for them to open is limited, so nobody is locked out.
_SLOW_AT_FIRST = 0.94
_LONGEST_WAIT_S = 120.0
# Later, eyes count as closed when the median `slow_level` of the last seconds has risen by a share
# of `PowerLimits.highest`. The share is doubled while the usual level rests on few trials.
_CLOSED_EYES_S = 20
_CLOSED_EYES_SHARE = 0.7
_FEW_TRIALS_S = 60
_SLOW_BURST = 1.9  # the multiple of that limit at which a single window shows closed eyes
_CLOSED_EYES_WEIGHT = 0.1  # the share of that time that counts towards the usual level

# The amplifier's gain has changed if most electrodes' power moves by this factor for this long.
# Neither closed eyes nor imagery moves them so far, and no twitch lasts so long.
_GAIN_STEP = 9.0
_GAIN_LASTS_S = 4.0
_LARGEST_GAIN = 400.0  # a larger change is a fault, or a wrong unit


@dataclass(frozen=True)
class PowerLimits:
    """How far the level of a window of this person's imagery lies from the usual level.

    The defaults serve calibrations that have no imagery to go by, and those before format 4.
    """

    lowest: float = -0.6
    typical: float = -0.1
    highest: float = 0.3


class Power(NamedTuple):
    """The overall power of one window, and its typical frequency."""

    level: float  # the mean log eigenvalue of its covariance, less the calibration's
    frequency_hz: float

    @property
    def slow_level(self) -> float:
        """log(power / frequency²). Closed eyes raise it, and muscle does not."""
        return self.level - 2 * math.log(self.frequency_hz)


class _Levels:
    """The levels and the slow levels of the latest windows that were kept, oldest first."""

    def __init__(self, most: int) -> None:
        self.levels: deque[float] = deque(maxlen=most)
        self.slow_levels: deque[float] = deque(maxlen=most)

    def __len__(self) -> int:
        return len(self.levels)

    def append(self, power: Power) -> None:
        self.levels.append(power.level)
        self.slow_levels.append(power.slow_level)


class PowerMeter:
    """Measures windows against the calibration's mean covariance, (channels, channels)."""

    def __init__(self, mean: FloatArray, window_s: float) -> None:
        self._whitener, self._window_s = spd.powm(mean, -0.5), window_s
        self._level = mean_log_eigenvalue(mean)

    def __call__(self, signal: FloatArray, covariance: FloatArray) -> Power:
        """`signal` is one band-passed window, (samples, channels), and `covariance` is its."""
        return Power(mean_log_eigenvalue(covariance) - self._level, self.frequency_hz(signal))

    def frequency_hz(self, signal: FloatArray) -> float:
        """The frequency of a sine that has the whitened signal's lag-one autocorrelation r.

        That is arccos(r) / 2π cycles a sample. `signal` is (samples, channels).
        """
        whitened = signal @ self._whitener
        energy = np.vdot(whitened, whitened) + 1e-300
        autocorrelation = np.vdot(whitened[1:], whitened[:-1]) / energy
        return math.acos(autocorrelation) * len(signal) / self._window_s / math.tau


def mean_log_eigenvalue(covariance: FloatArray) -> float:
    """log det C / n, the log of the geometric mean power. Whitening only adds a constant to it."""
    return float(np.linalg.slogdet(covariance)[1]) / len(covariance)


class PowerMonitor:
    """Knows today's usual power, and is the one place that decides when it has changed.

    The usual level is set anew after a lasting fall, after a step in the gain of most electrodes,
    and if a connection begins outside the limits. A lasting rise only moves the median, and
    slowly, because it may come from closed eyes.
    """

    def __init__(self, limits: PowerLimits, calibration_hz: float) -> None:
        self.doubt: str | None = RECENTRING  # why the latest window must not move anything
        self.deviation = 0.0  # the latest window's level, less the usual level
        self.usual_level = 0.0
        # The median electrode's power over the calibration's, when the usual level was last set.
        self.gain = 1.0
        self._limits, self._slowest_hz = limits, _SLOW_AT_FIRST * calibration_hz
        self._usual_slow_level = 0.0
        self.reconnect()

    def reconnect(self) -> None:
        self._is_first_window, self._stepped_s = True, 0.0
        self.forget()

    def forget(self) -> None:
        """Begin to learn the usual level again."""
        self._history, self._recent = _Levels(_MEMORY_S), _Levels(_CLOSED_EYES_S)
        self._wait_left_s, self._has_closed_eyes = _LONGEST_WAIT_S, False
        self._recent_due_s = self._history_due_s = 0.0
        self.doubt = RECENTRING

    def review(self, power: Power, gains: FloatArray, elapsed_s: float) -> bool:
        """Judge a window, and give whether the usual power has just changed.

        `gains` are the three quartiles of the electrodes' powers over the calibration's.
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
        if (self._is_first_window and is_far) or self._stepped_s >= _GAIN_LASTS_S:
            self.forget()
            self.usual_level, self.gain, self._stepped_s = power.level, gain, 0.0
        elif self._has_fallen():
            self.usual_level = median([*self._recent.levels][-_FALL_S // 2 :])
            self.forget()
            self.gain, self._wait_left_s = gain, 0.0
        else:
            has_changed = False
        self._is_first_window = False
        self._judge(power, elapsed_s)
        return has_changed

    def _has_fallen(self) -> bool:
        """Whether the power has stayed lower than even a long effort would keep it."""
        if len(self._recent) < _FALL_S:
            return False
        level = median([*self._recent.levels][-_FALL_S:])
        return level - self.usual_level < (self._limits.lowest + self._limits.typical) / 2

    def _has_slow_rise(self) -> bool:
        """Whether slow rhythms have been stronger than usual for a while, as with closed eyes."""
        rise = median(self._recent.slow_levels) - self._usual_slow_level
        share = _CLOSED_EYES_SHARE * (2 if len(self._history) < _FEW_TRIALS_S else 1)
        return rise > share * self._limits.highest

    def _judge(self, power: Power, elapsed_s: float) -> None:
        """Set `doubt` and `deviation` for this window."""
        if len(self._history) < _FIRST_LOOK_S:
            self._wait_left_s -= elapsed_s
            if self._wait_left_s > 0 and power.frequency_hz < self._slowest_hz:
                self.doubt = LOUD
                return
            self.doubt, self.deviation = RECENTRING, 0.0
        else:
            self.deviation = power.level - self.usual_level
            # While the eyes seem closed, only imagery can take the power below the usual level.
            highest = 0.0 if self._has_closed_eyes else self._limits.highest
            slow_rise = power.slow_level - self._usual_slow_level
            is_loud = self.deviation > highest or slow_rise > _SLOW_BURST * self._limits.highest
            is_quiet = self.deviation < self._limits.lowest
            self.doubt = LOUD if is_loud else QUIET if is_quiet else None
        self._remember(power, elapsed_s)

    def _remember(self, power: Power, elapsed_s: float) -> None:
        """Keep one window a second, and bring the usual levels up to date."""
        self._recent_due_s -= elapsed_s
        if self._recent_due_s <= 0:
            self._recent.append(power)
            self._recent_due_s = 0.95
            self._has_closed_eyes = len(self._history) >= _FIRST_LOOK_S and self._has_slow_rise()
        self._history_due_s -= elapsed_s * (_CLOSED_EYES_WEIGHT if self._has_closed_eyes else 1)
        if self._history_due_s <= 0:
            self._history.append(power)
            self._history_due_s = 0.95
            self.usual_level = median(self._history.levels)
            self._usual_slow_level = median(self._history.slow_levels)
