"""The results of a block of therapy, which are saved beside its recording.

They hold what the person truly did, even in the sham arm, where the pages show otherwise.
"""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_online.decoding.attempt import FIRST_EVIDENCE_S
from bci_online.decoding.calibration import cause_of
from bci_online.errors import InputError
from bci_online.limits import LONGEST_MOVEMENT_S
from bci_online.session.device_record import StartedBy
from bci_online.session.modes import Mode
from bci_online.session.results import TrialResult

Spans = list[tuple[float, float]]  # in seconds from the cue


class AttemptRecord(BaseModel):
    """What the person's signal did for one class, whatever the device did."""

    model_config = ConfigDict(allow_inf_nan=False)

    peak: float | None  # the highest evidence; None if no window counted
    limit: float  # the evidence that it needed
    moved: Spans  # at most one


class TherapyTrial(TrialResult):
    """One trial of therapy: what the person did, what the device did, and the feedback."""

    # When the cued class was decoded, or in a rest trial any class.
    effort: Spans = Field(default_factory=list)
    moved: Spans = Field(default_factory=list)  # when the device moved
    # (seconds from the cue, the cued class's share of the feedback bar).
    shares: list[tuple[float, float]] = Field(default_factory=list)
    # Format 1 lacks the next two fields. A rest trial has an attempt for every movement.
    attempts: dict[str, AttemptRecord] = Field(default_factory=dict)
    rest_moves: float | None = None  # the share that the limits were set for
    # These two are from format 3.
    mode: Mode = "attempt"
    started_by: StartedBy | None = None

    @property
    def would_move(self) -> Spans:
        """The first movement that the person's signal asked for, if there was one."""
        if not self.attempts:
            return as_one_movement(self.effort)
        return sorted(span for attempt in self.attempts.values() for span in attempt.moved)[:1]


class TherapyBlock(BaseModel):
    """The contents of `therapy.json`."""

    format: Literal[1, 2, 3] = 3  # in format 1 the device followed efforts, and could start again
    decoder: str
    sham: str | None  # whose timing the device and the feedback followed: a person, or random
    trials: list[TherapyTrial]


def total_s(spans: Spans) -> float:
    return round(sum(stop - start for start, stop in spans), 2)


def as_one_movement(spans: Spans) -> Spans:
    """The longest span, cut to the times at which a real attempt could move the device.

    A sham that started twice, or sooner than real therapy can, would give itself away.
    """
    late = [(max(start, FIRST_EVIDENCE_S), stop) for start, stop in spans]
    start, stop = max(late, key=lambda span: span[1] - span[0], default=(0.0, 0.0))
    return [(start, min(stop, start + LONGEST_MOVEMENT_S))] if start < stop else []


def read_block(recording: Path) -> TherapyBlock | None:
    """The results that are saved beside a recording, or None if no trial was finished."""
    path = recording.with_suffix(".json")
    try:
        return TherapyBlock.model_validate_json(path.read_bytes()) if path.exists() else None
    except (OSError, ValidationError) as error:
        raise InputError(f"{path} is damaged ({cause_of(error)}). Restore it.") from error
