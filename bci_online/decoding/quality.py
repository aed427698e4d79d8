"""The quality gate finds the electrodes whose amplitude alone shows that they have failed."""

from dataclasses import dataclass

import numpy as np

from bci_online.arrays import BoolArray, FloatArray

NOT_FINITE, CONSTANT, ARTIFACT, QUIET, REPEATING = range(5)
FAULT_NAMES = ("not_finite", "flat", "artifact", "flat", "repeating")

_IMPOSSIBLE_UV = 1e8  # 100 V: a corrupt number, which would ring in the filter for seconds
_CONSTANT_S = 0.08  # live EEG never repeats one value for this long, however coarse its steps
_REPEATED_SAMPLES = 16  # this many in a row never recur on every channel by chance
_LONGEST_LOOP_S = 10.0  # longer than an amplifier's buffer
QUIET_S = 0.3  # longer than a lull between two bursts of rhythm


@dataclass(frozen=True, eq=False)
class QualityLimits:
    level: FloatArray  # each channel's usual in-band power, µV²
    floor: FloatArray  # the multiple of its level under which a channel is dead
    ceiling: FloatArray  # the multiple over which it has an artifact


class QualityGate:
    """Judges each hop, and remembers a fault until the last window that holds it has passed.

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
        self._fingerprints = np.zeros(0)  # one number for each recent sample

    def set_gain(self, gain: float) -> None:
        """Expect this multiple of the usual power, and forget faults found at the earlier gain."""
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
            constant = (block == previous).all(axis=0)
            if np.count_nonzero(constant):
                self._flag_run(CONSTANT, constant, _CONSTANT_S)
        corrupt: BoolArray | None = None
        if not np.vdot(block, block) < _IMPOSSIBLE_UV**2:
            is_number = np.abs(block) < _IMPOSSIBLE_UV
            self._flag(NOT_FINITE, corrupt := np.count_nonzero(is_number, axis=0) < len(block))
            block = np.where(is_number, block, 0.0)
        if self._repeats_earlier_samples(block):
            self._flag(REPEATING, np.ones(block.shape[1], dtype=bool))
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

    def _repeats_earlier_samples(self, block: FloatArray) -> bool:
        """A driver that has lost its amplifier may send the same buffer again and again."""
        kept = round(_LONGEST_LOOP_S / self._hop_s) * len(block)
        # Unlike BLAS, einsum gives equal samples the very same sum wherever they lie in memory.
        latest = np.einsum("sc,sc->s", block, block)
        self._fingerprints = known = np.concatenate((self._fingerprints[-kept:], latest))
        if not np.count_nonzero(known[:-1] == known[-1]):
            return False
        run = known[-_REPEATED_SAMPLES:]
        is_constant = (run == run[-1]).all()  # that is reported as flat instead
        return not is_constant and run.tobytes() in known[:-1].tobytes()

    def _flag(self, fault: int, channels: BoolArray) -> None:
        if channels.any():
            self._clean_from = self._hop + self._window_hops
            self._faulty_until[fault, channels] = self._clean_from

    def _flag_run(self, fault: int, channels: BoolArray, least_s: float) -> None:
        """Flag the channels that have now had this fault for `least_s` without a break."""
        run_s = np.where(channels, self._hop_s, 0.0)
        if fault in self._runs and self._runs[fault][0] == self._hop - 1:
            run_s += channels * self._runs[fault][1]
        self._runs[fault] = self._hop, run_s
        self._flag(fault, run_s >= least_s)
