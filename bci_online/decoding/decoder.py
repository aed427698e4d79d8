"""The streaming decoder: samples in, messages out."""

import time

import numpy as np
from numpy.typing import ArrayLike

from bci_online.arrays import BoolArray, FloatArray
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.commands import Evidence, Trigger
from bci_online.decoding.quality import FAULT_NAMES
from bci_online.decoding.recentring import Scorer
from bci_online.decoding.windows import Window, WindowStream
from bci_online.errors import InputError
from bci_online.limits import MAX_RATE_HZ
from bci_online.messages import ChannelQuality, Command, Prediction


class Decoder:
    """Decodes one person's stream. Its output does not depend on how samples are chunked.

    `adapt` re-centres on the stream. `threshold` replaces the calibration's. `rate` is the
    stream's in Hz, if it is not the calibration's.
    """

    def __init__(
        self,
        calibration: Calibration,
        *,
        adapt: bool = True,
        threshold: float | None = None,
        rate: float | None = None,
    ) -> None:
        if not isinstance(calibration, Calibration):
            raise InputError(f"{calibration!r} is not a Calibration. Use Calibration.load.")
        self._calibration, engine = calibration, calibration._engine
        self._channels, self._classes = calibration.channels, calibration.classes
        self._scorer = Scorer(engine.model, engine.centre, calibration.window_s, adapt=adapt)
        self._readout = engine.readout
        self._trigger = Trigger(calibration.threshold)
        if threshold is not None:
            self.threshold = threshold
        self._armed, self._self_paced = True, calibration.self_paced
        self._predictions = self._commands = 0
        self._faults: BoolArray | None = None
        self.reconnect(rate)

    @property
    def threshold(self) -> float:
        return self._trigger.threshold

    @threshold.setter
    def threshold(self, value: float) -> None:
        if not self._calibration.self_paced:
            raise InputError(
                "a generic calibration sends no commands, so it has no threshold to set. "
                "Calibrate from cued trials."
            )
        if not 0 < value <= 1:
            raise InputError(f"the threshold must be above 0 and at most 1, not {value}.")
        self._trigger.threshold = value

    @property
    def armed(self) -> bool:
        """While it is False, predictions flow and commands do not."""
        return self._armed

    @armed.setter
    def armed(self, value: bool) -> None:
        if value and not self._armed:
            # Nothing that the person did before this moment may count towards a command.
            self._first_counted_end = self._windows.samples_taken + self._windows.window
        self._armed = value

    @property
    def hop_samples(self) -> int:
        return self._windows.hop

    @property
    def samples_needed(self) -> int:
        """How many more samples complete the current hop."""
        return self._windows.samples_needed

    def push(
        self, chunk: ArrayLike, timestamps: ArrayLike | None = None
    ) -> list[Prediction | Command]:
        """The messages for the hops that `chunk` completes.

        `chunk` is (samples, channels) in µV, in the calibration's channel order. `timestamps`,
        one a sample, give `stream_time`; without them it is seconds from the first sample.
        """
        samples = self._checked(chunk)
        stamps = None if timestamps is None else np.asarray(timestamps, dtype=float)
        if stamps is not None and (
            stamps.shape != (len(samples),) or not np.isfinite(stamps).all()
        ):
            raise InputError(f"timestamps must be {len(samples)} finite numbers, one a sample.")
        first = self._windows.samples_taken
        messages: list[Prediction | Command] = []
        for window in self._windows.push(samples):
            last = window.end - 1
            stream_time = last / self._rate if stamps is None else float(stamps[last - first])
            messages += self._decide(window, stream_time)
        return messages

    def settle(self) -> None:
        """Re-centre now, if it is due, to keep that work out of the next `push`."""
        self._scorer.settle()

    def interrupt(self, skipped: int = 0) -> None:
        """Mark a gap, so that no window spans it. `skipped` samples still count in `sample`."""
        self._windows.restart(skipped)
        self._evidence.clear()
        self._faults = None

    def reconnect(self, rate: float | None = None) -> None:
        """Begin a new connection: `sample` restarts, while `seq` and the reference carry on."""
        engine = self._calibration._engine
        rate = self._calibration.rate if rate is None else rate
        if not 0 < rate <= MAX_RATE_HZ:
            raise InputError(f"the rate must be above 0 and at most {MAX_RATE_HZ} Hz, not {rate}.")
        self._windows = WindowStream(engine.front, rate)
        self._rate, self._hop_s = rate, self._windows.hop / rate
        self._evidence = Evidence(engine.readout, self._hop_s)
        self._first_counted_end = 0
        self._scorer.reconnect()
        self.interrupt()

    def channel_quality(self) -> dict[str, ChannelQuality]:
        """Each channel's state in the latest window."""
        quality: dict[str, ChannelQuality] = dict.fromkeys(self._channels, "ok")
        if self._faults is not None:
            for index in np.flatnonzero(self._faults.any(axis=0)):
                quality[self._channels[index]] = FAULT_NAMES[self._faults[:, index].argmax()]
        return quality

    def _checked(self, chunk: ArrayLike) -> FloatArray:
        samples = np.asarray(chunk)
        wanted = len(self._channels)
        if samples.dtype.kind not in "fiu" or samples.ndim != 2 or samples.shape[1] != wanted:
            raise InputError(
                f"chunk must be numbers of shape (samples, {wanted}), one column for each of the "
                f"calibration's channels, not {samples.dtype} of shape {samples.shape}."
            )
        return samples

    def _decide(self, window: Window, stream_time: float) -> list[Prediction | Command]:
        self._faults = window.faults
        self._predictions += 1
        if window.faults is not None:
            return [self._withhold(window, stream_time)]
        scored = self._scorer.score(window, window.end / self._rate)
        probabilities = self._readout.probabilities(scored)
        doubt = self._readout.doubt(scored, probabilities)
        if doubt or window.end < self._first_counted_end:
            self._evidence.clear()
        else:
            self._evidence.add(probabilities)
        evidence = self._evidence.values
        counted = evidence if self._armed and self._self_paced else [0.0] * len(evidence)
        fired = self._trigger(counted, probabilities, self._hop_s)
        prediction = Prediction(
            seq=self._predictions - 1,
            time=time.time(),
            sample=window.end,
            stream_time=stream_time,
            label=self._classes[probabilities.index(max(probabilities))],
            probabilities=dict(zip(self._classes, probabilities, strict=True)),
            quality="ok",
            evidence=dict(zip(self._classes, evidence, strict=False)),
            doubt=doubt,
        )
        if fired is None:
            return [prediction]
        self._commands += 1
        command = Command(
            seq=self._commands - 1,
            time=prediction.time,
            sample=window.end,
            stream_time=stream_time,
            label=self._classes[fired],
            confidence=evidence[fired],
        )
        return [prediction, command]

    def _withhold(self, window: Window, stream_time: float) -> Prediction:
        self._evidence.clear()
        bad = {name: fault for name, fault in self.channel_quality().items() if fault != "ok"}
        reasons = (
            f"{fault}: {', '.join(name for name in bad if bad[name] == fault)}"
            for fault in dict.fromkeys(bad.values())
        )
        return Prediction(
            seq=self._predictions - 1,
            time=time.time(),
            sample=window.end,
            stream_time=stream_time,
            label=None,
            probabilities=None,
            quality="; ".join(reasons),
            bad_channels=tuple(bad),
        )
