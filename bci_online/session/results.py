"""The result of a cued trial, worked out alike for live feedback and from a recording."""

from collections.abc import Sequence

from pydantic import BaseModel

from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.decoding.paced import decide_afterwards


class TrialResult(BaseModel):
    """What was cued in a trial, and what the decoder made of it."""

    cue: str
    decoded: str | None = None  # None without a decoder, or if the signal was unusable
    probabilities: dict[str, float] | None = None
    bypassed: tuple[str, ...] = ()  # electrodes that were bypassed at any time in the trial


def trial_result(
    decoder: Decoder,
    windows: Sequence[DecodedWindow],
    cue: str,
    onset: float,
    seconds: float,
    classes: Sequence[str],
) -> TrialResult:
    """Decide between `classes` from the windows of the trial that starts at `onset`."""
    predictions = (window.prediction for window in windows)
    bypassed = (
        name
        for prediction in predictions
        if 0 <= prediction.stream_time - onset < seconds
        for name in prediction.bypassed
    )
    result = TrialResult(cue=cue, bypassed=tuple(dict.fromkeys(bypassed)))
    if decision := decide_afterwards(decoder, windows, onset, seconds, classes):
        result.decoded, result.probabilities = decision.label, decision.probabilities
    return result
