"""A cued trial's result: live for the feedback, and from a file."""

from collections.abc import Sequence

from pydantic import BaseModel

from bci_online.decoding.decoder import Decoder, Hop
from bci_online.decoding.paced import decide_afterwards


class TrialResult(BaseModel):
    cue: str
    decoded: str | None = None  # None without a decoder, or if the signal was unusable
    probabilities: dict[str, float] | None = None


def trial_result(
    decoder: Decoder,
    hops: Sequence[Hop],
    cue: str,
    onset: float,
    seconds: float,
    classes: Sequence[str],
) -> TrialResult:
    if decision := decide_afterwards(decoder, hops, onset, seconds, classes):
        return TrialResult(cue=cue, decoded=decision.label, probabilities=decision.probabilities)
    return TrialResult(cue=cue)
