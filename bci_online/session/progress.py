"""How a person is getting on: what the fitting process finds, and the page shows."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from bci_online.decoding.scores import CommandScores
from bci_online.session.folder import Cap
from bci_online.session.results import TrialResult


class BlockScore(BaseModel):
    """A block's results under the decoder that was live, which had not yet learned from it.

    It is saved beside the block's recording.
    """

    format: Literal[1] = 1
    decoder: str | None  # the file's name; None if there was no decoder
    trials: list[TrialResult]
    commands: CommandScores | None = None  # as if armed; None for a generic decoder


class Accuracy(BaseModel):
    """How many of the decided trials were decoded correctly."""

    right: int
    decided: int
    interval: tuple[float, float]  # 95 %

    @property
    def share(self) -> float:
        return self.right / self.decided


class ScoredBlock(BaseModel):
    """One point of the learning curve."""

    day: str
    score: BlockScore
    accuracy: Accuracy | None  # None if no trial was decided
    is_left_out: bool = False  # by the operator


class Advice(BaseModel):
    """What the person should do next, and why."""

    kind: Literal["go on", "paced", "self-paced", "other imagery"]
    reason: str


class PairRow(BaseModel):
    """The cross-validated accuracy of one pair of classes."""

    classes: tuple[str, str]  # the second may be rest
    accuracy: float
    interval: tuple[float, float]


class PairAdvice(BaseModel):
    """The pairs of classes that a session could go on with, ranked."""

    reason: str
    rows: list[PairRow]  # the best first


class DecoderFile(BaseModel):
    """What the page shows of a saved decoder."""

    path: Path
    channels: list[str]
    is_generic: bool
    above_chance: bool
    verdict: str
    threshold: float
    commands: CommandScores | None  # cross-validated, at that threshold


class RecordingRow(BaseModel):
    """One recording in the page's list, and whether the decoder has learned from it."""

    name: str
    is_learned: bool  # by the present decoder
    is_left_out: bool  # by the operator
    reason: str | None  # why no decoder would learn from it


class Review(BaseModel):
    """All that the learner has found in the folder: scores, advice and the decoder to use."""

    cap: Cap | None  # the cap that the review was made for
    recordings: list[RecordingRow]
    blocks: list[ScoredBlock]
    advice: Advice
    decoder: DecoderFile | None
    is_rested: bool  # whether a usable rest was recorded today with that cap


class ThresholdRow(BaseModel):
    """The hits and false commands that one threshold would give."""

    threshold: float
    commands: CommandScores


class ErdRow(BaseModel):
    """One day's event-related desynchronisation (ERD) for one cue, electrode and band."""

    day: str
    cue: str
    electrode: str
    band: str
    percent: float | None = None  # None if it could not be measured; see `reason`
    low: float | None = None  # of its 95 % interval
    high: float | None = None
    reason: str | None = None  # such as "the cap was off"
    trials: int = 0  # that were measured
    # The laterality index. It is given only if the mirror electrode is shown too, and one of the
    # two has a clear ERD.
    laterality: float | None = None
    positive_towards: Literal["left hemisphere", "lesioned hemisphere"] = "left hemisphere"
