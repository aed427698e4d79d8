"""A cued trial's result: live for the feedback, and from a file."""

from collections.abc import Sequence

from pydantic import BaseModel

from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.decoding.paced import decide_afterwards


class TrialResult(BaseModel):
    cue: str
    decoded: str | None = None  # None without a decoder, or if the signal was unusable
    probabilities: dict[str, float] | None = None
    bypassed: tuple[str, ...] = ()  # at any time in it


def trial_result(
    decoder: Decoder,
    windows: Sequence[DecodedWindow],
    cue: str,
    onset: float,
    seconds: float,
    classes: Sequence[str],
) -> TrialResult:
    during = (
        own.prediction for own in windows if 0 <= own.prediction.stream_time - onset < seconds
    )
    result = TrialResult(cue=cue, bypassed=tuple({n: 0 for own in during for n in own.bypassed}))
    if decision := decide_afterwards(decoder, windows, onset, seconds, classes):
        result.decoded, result.probabilities = decision.label, decision.probabilities
    return result
