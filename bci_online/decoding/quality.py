"""The quality gate: the electrodes whose own amplitude shows that they have failed."""

from dataclasses import dataclass

import numpy as np

from bci_online.arrays import BoolArray, FloatArray
from bci_online.messages import ChannelQuality

NOT_FINITE, CONSTANT, ARTIFACT, QUIET = range(4)
FAULT_NAMES: tuple[ChannelQuality, ...] = ("not_finite", "flat", "artifact", "flat")

_IMPOSSIBLE_UV = 1e8  # 100 V: a corrupt number, which would ring in the filter for seconds
_CONSTANT_S = 0.08  # live EEG never repeats one value for this long, however coarse its steps
QUIET_S = 0.3  # longer than a lull between two bursts of rhythm


@dataclass(frozen=True, eq=False)
class QualityLimits:
    level: FloatArray  # each channel's usual in-band power, µV²
    floor: FloatArray  # the multiples of it under which a channel is dead...
    ceiling: FloatArray  # ...and over which it has an artifact


class QualityGate:
    """Remembers each fault until the last window that holds it has passed.

    Without limits it finds only non-finite and constant channels.
    """

    def __init__(
        self, channels: int, limits: QualityLimits | None, hop_s: float, window_hops: int
    ) -> None:
        self._limits = limits
        self._hop_s, self._window_hops = hop_s, window_hops
        self._upper, self._lower = np.full(channels, np.inf), np.zeros(channels)
        self.restart()
        self.set_gain(1.0)

    def restart(self) -> None:
        """Forget the faults, but not the gain."""
        channels = len(self._upper)
        self._hop = self._clean_from = 0
        self._faulty_until = np.zeros((len(FAULT_NAMES), channels), dtype=int)
        self._runs: dict[int, tuple[int, FloatArray]] = {}
        self._last_sample = np.full(channels, np.nan)

    def set_gain(self, gain: float) -> None:
        """Expect this multiple of the usual power, and forget what the last one made of it."""
        if limits := self._limits:
            level = gain * limits.level
            self._upper, self._lower = level * limits.ceiling, level * limits.floor
            self._faulty_until[[ARTIFACT, QUIET]] = 0
            self._clean_from = int(self._faulty_until.max())

    def check_raw(self, block: FloatArray) -> BoolArray | None:
        """Begin a hop. Returns the channels that must be kept out of the filter, if any."""
        self._hop += 1
        previous, self._last_sample = self._last_sample, block[-1].copy()
        if np.count_nonzero(self._last_sample == previous):
            self._flag_run(CONSTANT, (block == previous).all(axis=0), _CONSTANT_S)
        if np.vdot(block, block) < _IMPOSSIBLE_UV**2:
            return None
        corrupt: BoolArray = np.count_nonzero(np.abs(block) < _IMPOSSIBLE_UV, axis=0) < len(block)
        self._flag(NOT_FINITE, corrupt)
        return corrupt

    def check_power(self, power: FloatArray) -> None:
        """Judge the hop's in-band power."""
        if np.count_nonzero(loud := power > self._upper):
            self._flag(ARTIFACT, loud)
        if np.count_nonzero(quiet := power < self._lower):
            self._flag_run(QUIET, quiet, QUIET_S)

    def faults(self) -> BoolArray | None:
        """None for a clean window; else a (fault, channel) mask."""
        return None if self._hop >= self._clean_from else self._faulty_until > self._hop

    def _flag(self, fault: int, channels: BoolArray) -> None:
        if channels.any():
            self._clean_from = self._hop + self._window_hops
            self._faulty_until[fault, channels] = self._clean_from

    def _flag_run(self, fault: int, channels: BoolArray, least_s: float) -> None:
        run_s = np.where(channels, self._hop_s, 0.0)
        if fault in self._runs and self._runs[fault][0] == self._hop - 1:
            run_s += channels * self._runs[fault][1]
        self._runs[fault] = self._hop, run_s
        self._flag(fault, run_s >= least_s)
