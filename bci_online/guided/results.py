"""A cued trial's result, once its start is known: live for the feedback, and from a file."""

import math
from collections.abc import Sequence

from pydantic import BaseModel

from bci_online.decoding.calibration import Calibration
from bci_online.decoding.paced import trial_probabilities
from bci_online.messages import Prediction


class TrialResult(BaseModel):
    cue: str
    decoded: str | None = None  # None without a decoder, or if the signal was unusable
    probabilities: dict[str, float] | None = None


class TrialDecider:
    """Takes the windows that `decode --paced` takes, but afterwards, as a marker may be late."""

    def __init__(
        self, calibration: Calibration, rate: float, hop: int, classes: Sequence[str]
    ) -> None:
        self._window_s, self._rate, self._hop = calibration.window_s, rate, hop
        self._classes = classes

    def __call__(
        self, predictions: Sequence[Prediction], cue: str, onset: float, seconds: float
    ) -> TrialResult:
        """`onset` is on the clock of `stream_time`."""
        rate, hop = self._rate, self._hop
        later = [own for own in predictions if own.stream_time >= onset]
        if not later or later[0].stream_time - onset > seconds:
            return TrialResult(cue=cue)
        first = later[0]
        since_onset = 1 + round((first.stream_time - onset) * rate)
        start = first.sample - hop * math.ceil(since_onset / hop)
        ends = range(start + hop, start + round(seconds * rate) + hop, hop)
        windows = {own.sample: own for own in later[: len(ends)] if own.sample in ends}
        if any(end not in windows for end in ends if end - start >= self._window_s * rate):
            return TrialResult(cue=cue)  # a gap
        rows = [
            [(window.probabilities or {}).get(name, math.nan) for name in self._classes]
            for window in windows.values()
        ]
        shares = trial_probabilities(
            [(end - start) / rate for end in windows], rows, self._window_s
        )
        if shares is None:
            return TrialResult(cue=cue)
        probabilities = dict(zip(self._classes, shares.tolist(), strict=True))
        return TrialResult(
            cue=cue, decoded=self._classes[int(shares.argmax())], probabilities=probabilities
        )
