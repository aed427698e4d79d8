"""The streaming decoder: samples in, messages out."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bci_online.arrays import FloatArray
from bci_online.decoding.accumulator import Posterior, TrialAccumulator
from bci_online.decoding.attempt import Attempt, AttemptLimits
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.guard import GuardResult
from bci_online.decoding.paced import PacedTrials
from bci_online.decoding.policy import CommandTrigger, IntentTracker
from bci_online.decoding.scorer import Scorer
from bci_online.decoding.windows import Window
from bci_online.errors import InputError
from bci_online.limits import MAX_RATE_HZ
from bci_online.messages import ChannelQuality, Command, Decision, Prediction


class DecodedWindow(NamedTuple):
    """The messages for one window, and what paced trials need to know of it."""

    prediction: Prediction
    command: Command | None
    posterior: Posterior
    may_move: bool = False  # the decoder has been armed since the window began
    power: float = 0.0  # the window's log power, less today's usual one


class Decoder:
    """Decodes one person's stream. Its output does not depend on how samples are chunked.

    `adapt` re-centres on the stream. `threshold` replaces the calibration's. `rate` is the
    stream's in Hz, if it is not the calibration's. Without `bypass`, one failed electrode is
    enough to withhold a window.
    """

    def __init__(
        self,
        calibration: Calibration,
        *,
        adapt: bool = True,
        threshold: float | None = None,
        rate: float | None = None,
        bypass: bool = True,
    ) -> None:
        if not isinstance(calibration, Calibration):
            raise InputError(f"{calibration!r} is not a Calibration. Use Calibration.load.")
        self.calibration, engine = calibration, calibration.engine
        self._channels, self._classes = calibration.channels, calibration.classes
        parts = engine.front, engine.centre, engine.model
        self._readout = engine.readout
        self._scorer = Scorer(
            self._channels,
            *parts,
            calibration.rate,
            rest=engine.readout.rest,
            adapt=adapt,
            bypass=bypass,
        )
        self._trigger = CommandTrigger(calibration.threshold)
        if threshold is not None:
            self.threshold = threshold
        self._armed, self._self_paced = True, calibration.self_paced
        self._predictions = self._commands = 0
        rest_moves = calibration.header.settings.rest_moves
        self.attempt_limits = AttemptLimits(engine.rest_peaks, rest_moves)
        self._trials: PacedTrials | None = None
        self.reconnect(rate)

    @property
    def threshold(self) -> float:
        return self._trigger.threshold

    @threshold.setter
    def threshold(self, value: float) -> None:
        if not self.calibration.self_paced:
            raise InputError(
                "a generic calibration sends no commands, so it has no threshold to set. "
                "Calibrate from cued trials."
            )
        if not 0 < value <= 1:
            raise InputError(f"the threshold must be above 0 and at most 1, not {value}.")
        self._trigger.threshold = value

    @property
    def armed(self) -> bool:
        """While it is False, predictions flow, and no command, effort or movement does."""
        return self._armed

    @armed.setter
    def armed(self, value: bool) -> None:
        if value and not self._armed:
            # Nothing that the person did before this moment may count towards a command.
            self._first_counted_end = self.samples_taken + self._scorer.stream.window
        self._armed = value

    @property
    def hop_samples(self) -> int:
        return self._scorer.stream.hop

    @property
    def samples_taken(self) -> int:
        return self._scorer.stream.samples_taken

    @property
    def samples_needed(self) -> int:
        """How many more samples complete the current hop."""
        return self._scorer.stream.samples_needed

    def push(
        self, chunk: ArrayLike, timestamps: ArrayLike | None = None
    ) -> list[Prediction | Command | Decision]:
        """The messages for the hops that `chunk` completes.

        `chunk` is (samples, channels) in µV, in the calibration's channel order. `timestamps`,
        one a sample, give `stream_time`; without them it is seconds from the first sample.
        """
        messages: list[Prediction | Command | Decision] = []
        for decoded in self.decode_windows(chunk, timestamps):
            if (trials := self._trials) is None:
                messages.append(decoded.prediction)
            else:
                messages += trials.overdue((decoded.prediction.sample - 1) / self.rate)
                decisions = trials.add(decoded)
                messages += [trials.with_move(decoded.prediction), *decisions]
            if decoded.command:
                messages.append(decoded.command)
        return messages

    def start_trial(
        self,
        seconds: float = 4.0,
        classes: str | Iterable[str] | None = None,
        id: str = "",
        sure: float | None = None,
        cue: str | None = None,
        attempt: str | None = None,
    ) -> None:
        """Begin a paced trial at the next sample. `push` gives its decision, with this `id`.

        With `attempt`, predictions carry that class as `move` while a device should move.
        """
        if self._trials is None:
            self._trials = PacedTrials(self)
        names = [classes] if isinstance(classes, str) else None if classes is None else [*classes]
        now = self.samples_taken / self.rate
        self._trials.begin(seconds, names, id, sure, now=now, cue=cue, attempt=attempt)

    def end_trials(self) -> list[Decision]:
        """The signal has ended: gives the decisions, with no label, of any trials under way."""
        if self._trials is None:
            return []
        self._trials.interrupt("no signal")
        return self._trials.overdue(math.inf)

    def decode_windows(
        self, chunk: ArrayLike, timestamps: ArrayLike | None = None
    ) -> Iterator[DecodedWindow]:
        """As `push`, for a caller that keeps the paced trials itself."""
        samples = self._checked(chunk)
        stamps = None if timestamps is None else np.asarray(timestamps, dtype=float)
        if stamps is not None and (
            stamps.shape != (len(samples),) or not np.isfinite(stamps).all()
        ):
            raise InputError(f"timestamps must be {len(samples)} finite numbers, one a sample.")
        first = self.samples_taken
        for window in self._scorer.stream.push(samples):
            last = window.end - 1
            stream_time = last / self.rate if stamps is None else float(stamps[last - first])
            yield self._decide(window, stream_time)

    def accumulator(self, classes: Sequence[str], sure: float | None = None) -> TrialAccumulator:
        """What adds up the windows of a paced trial among these classes."""
        labels = [self._classes.index(name) for name in classes]
        return TrialAccumulator(labels, self._readout, self.calibration.window_s, self._hop_s, sure)

    def attempt(self, name: str) -> Attempt:
        """A new attempt at this class, under the limit as it stands now."""
        label = self._classes.index(name)
        return Attempt(label, self.attempt_limits.limit(label), self._hop_s)

    def settle(self) -> None:
        """Re-centre now, if it is due, to keep that work out of the next `push`."""
        self._scorer.settle()

    def interrupt(self, skipped: int = 0) -> None:
        """Mark a gap, so that no window spans it. `skipped` samples still count in `sample`."""
        self._scorer.stream.restart(skipped)
        self._intent.clear()
        if self._trials:
            self._trials.interrupt("gap")
        self.guard_result = GuardResult({})  # of the latest window

    def reconnect(self, rate: float | None = None) -> None:
        """Begin a new connection: `sample` restarts, while `seq` and the reference carry on."""
        rate = self.calibration.rate if rate is None else rate
        if not 0 < rate <= MAX_RATE_HZ:
            raise InputError(f"the rate must be above 0 and at most {MAX_RATE_HZ} Hz, not {rate}.")
        if self._trials:
            self._trials.cancel("no signal")
        self._scorer.reconnect(rate)
        self.rate, self._hop_s = rate, self.hop_samples / rate
        self._intent = IntentTracker(self._readout, self._hop_s)
        self._first_counted_end = 0
        self.interrupt()

    def channel_quality(self) -> dict[str, ChannelQuality]:
        """Each channel's state in the latest window."""
        quality = self.guard_result.quality
        return {name: quality(channel) for channel, name in enumerate(self._channels)}

    def _checked(self, chunk: ArrayLike) -> FloatArray:
        samples = np.asarray(chunk)
        wanted = len(self._channels)
        if samples.dtype.kind not in "fiu" or samples.ndim != 2 or samples.shape[1] != wanted:
            raise InputError(
                f"chunk must be numbers of shape (samples, {wanted}), one column for each of the "
                f"calibration's channels, not {samples.dtype} of shape {samples.shape}."
            )
        return samples

    def _decide(self, window: Window, stream_time: float) -> DecodedWindow:
        self.guard_result, scores, recent_scores, drift, doubt, power = self._scorer.score(window)
        self._predictions += 1
        if self.guard_result.withheld:
            return self._withhold(window, stream_time)
        intent, classes = self._intent, self._classes
        probabilities = self._readout.probabilities(scores, drift)
        recent = self._readout.probabilities(recent_scores, drift)
        posterior = Posterior(probabilities, recent, doubt)
        intent.add(posterior)
        is_counted = window.end >= self._first_counted_end
        if not is_counted:
            intent.clear()
        is_enabled = self._armed and self._self_paced
        counted = intent.evidence if is_enabled else [0.0] * len(intent.evidence)
        fired = self._trigger(counted, posterior, self._hop_s)
        prediction = Prediction(
            seq=self._predictions - 1,
            time=time.time(),
            sample=window.end,
            stream_time=stream_time,
            label=classes[probabilities.index(max(probabilities))],
            probabilities=dict(zip(classes, probabilities, strict=True)),
            quality="ok",
            evidence=dict(zip(classes, intent.evidence, strict=False)),
            doubt=doubt,
            effort=classes[intent.effort] if is_enabled and intent.effort is not None else None,
            bypassed=tuple([self._channels[channel] for channel in self.guard_result.bypassed]),
        )
        command = None
        if fired is not None:
            self._commands += 1
            command = Command(
                seq=self._commands - 1,
                time=prediction.time,
                sample=window.end,
                stream_time=stream_time,
                label=classes[fired],
                confidence=intent.evidence[fired],
            )
        return DecodedWindow(prediction, command, posterior, is_enabled and is_counted, power)

    def _withhold(self, window: Window, stream_time: float) -> DecodedWindow:
        posterior = Posterior(None, None, cause := self.guard_result.cause(self._channels))
        self._intent.add(posterior)
        prediction = Prediction(
            seq=self._predictions - 1,
            time=time.time(),
            sample=window.end,
            stream_time=stream_time,
            label=None,
            probabilities=None,
            quality=cause,
            bad_channels=tuple(
                self._channels[channel] for channel in sorted(self.guard_result.failed)
            ),
        )
        return DecodedWindow(prediction, None, posterior)
