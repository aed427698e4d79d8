"""A cued trial's result, once its start is known: live for the feedback, and from a file."""

import math
from collections.abc import Sequence

from pydantic import BaseModel

from bci_online.decoding.decoder import Decoder
from bci_online.decoding.tally import Belief
from bci_online.messages import Prediction


class TrialResult(BaseModel):
    cue: str
    decoded: str | None = None  # None without a decoder, or if the signal was unusable
    probabilities: dict[str, float] | None = None


class TrialDecider:
    """Takes the windows that `decode --paced` takes, but afterwards, as a marker may be late."""

    def __init__(self, decoder: Decoder, classes: Sequence[str]) -> None:
        self._decoder, self._classes = decoder, classes

    def __call__(
        self, predictions: Sequence[Prediction], cue: str, onset: float, seconds: float
    ) -> TrialResult:
        """`onset` is on the clock of `stream_time`."""
        rate, hop = self._decoder.rate, self._decoder.hop_samples
        later = [own for own in predictions if own.stream_time >= onset]
        if not later or later[0].stream_time - onset > seconds:
            return TrialResult(cue=cue)
        first = later[0]
        since_onset = 1 + round((first.stream_time - onset) * rate)
        start = first.sample - hop * math.ceil(since_onset / hop)
        ends = range(start + hop, start + round(seconds * rate) + hop, hop)
        windows = {own.sample: own for own in later[: len(ends)] if own.sample in ends}
        if any(
            end not in windows
            for end in ends
            if end - start >= self._decoder.calibration.window_s * rate
        ):
            return TrialResult(cue=cue)  # a gap
        tally, choice = self._decoder.tally(self._classes), None
        for end, window in windows.items():
            shares = window.probabilities and list(window.probabilities.values())
            belief = Belief(shares or None, None, window.doubt)
            choice = tally.add(belief, (end - start) / rate, is_last=end == ends[-1])
        if choice is None or choice.shares is None:
            return TrialResult(cue=cue)
        probabilities = dict(zip(self._classes, choice.shares, strict=True))
        decoded = max(probabilities, key=probabilities.__getitem__)
        return TrialResult(cue=cue, decoded=decoded, probabilities=probabilities)
