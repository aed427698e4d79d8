"""How a person is getting on: what the fitting process finds, and the page shows."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from bci_online.decoding.scores import CommandScores
from bci_online.session.folder import Cap
from bci_online.session.results import TrialResult

USABLE_ACCURACY = 0.7  # the field's usual bar for control
FEWEST_TO_BE_READY = 20  # trials
PATIENCE_TRIALS = 40  # before other imagery is advised
FEWEST_HITS, MOST_WRONG = 0.5, 0.1  # shares of the cued movements
MOST_FALSE_PER_MIN = 1.5  # the threshold aims at one, and a few minutes of rest are noisy


class BlockScore(BaseModel):
    """A block under the decoder that was live, which had not learned from it. Saved beside it."""

    format: Literal[1] = 1
    decoder: str | None  # its file; None if there was none
    trials: list[TrialResult]
    commands: CommandScores | None = None  # had it been armed; None for a generic decoder


class Accuracy(BaseModel):
    right: int
    decided: int
    interval: tuple[float, float]  # 95 %

    @property
    def share(self) -> float:
        return self.right / self.decided


class ScoredBlock(BaseModel):
    day: str
    score: BlockScore
    accuracy: Accuracy | None  # None if no trial was decided
    is_left_out: bool = False  # by the operator


class Advice(BaseModel):
    kind: Literal["go on", "paced", "self-paced", "other imagery"]
    reason: str


class PairRow(BaseModel):
    classes: tuple[str, str]  # the second may be rest
    accuracy: float
    interval: tuple[float, float]


class PairAdvice(BaseModel):
    reason: str
    rows: list[PairRow]  # the best first


class DecoderFile(BaseModel):
    path: Path
    channels: list[str]
    is_generic: bool
    above_chance: bool
    verdict: str
    threshold: float
    commands: CommandScores | None  # cross-validated, at that threshold


class RecordingRow(BaseModel):
    name: str
    is_learned: bool  # by the present decoder
    is_left_out: bool  # by the operator
    reason: str | None  # why no decoder would learn from it


class Review(BaseModel):
    cap: Cap | None  # that it was made for
    recordings: list[RecordingRow]
    blocks: list[ScoredBlock]
    advice: Advice
    decoder: DecoderFile | None
    is_rested: bool  # today, with that cap


class ThresholdRow(BaseModel):
    threshold: float
    commands: CommandScores


class ErdRow(BaseModel):
    day: str
    cue: str
    electrode: str
    band: str
    percent: float | None = None  # None if it could not be measured; see `reason`
    low: float | None = None  # of its 95 % interval
    high: float | None = None
    reason: str | None = None  # such as "the cap was off"
    trials: int = 0  # that were measured
    # Given where the electrode across the midline is shown too, and either has a clear ERD.
    laterality: float | None = None
    positive_towards: Literal["left hemisphere", "lesioned hemisphere"] = "left hemisphere"
