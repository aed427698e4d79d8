"""What happened in a block of therapy. It is saved beside the recording, and tells the truth."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from bci_online.decoding.calibration import cause_of
from bci_online.errors import InputError
from bci_online.imagery import REST
from bci_online.session.folder import Folder
from bci_online.session.results import TrialResult

Spans = list[tuple[float, float]]  # in seconds from the cue


class TherapyTrial(TrialResult):
    effort: Spans = Field(default_factory=list)  # their own: the cued class, or any at rest
    moved: Spans = Field(default_factory=list)  # the device's
    shares: list[tuple[float, float]] = Field(default_factory=list)  # the bar's, by time


class TherapyBlock(BaseModel):
    format: Literal[1] = 1
    decoder: str
    sham: str | None  # the person whose timing the device and the feedback followed
    trials: list[TherapyTrial]


class Sham(BaseModel):
    """Another person's sitting."""

    name: str
    movements: list[TherapyTrial]
    rests: list[TherapyTrial]


def total_s(spans: Spans) -> float:
    return round(sum(stop - start for start, stop in spans), 2)


def read_block(recording: Path) -> TherapyBlock | None:
    """None if no trial was finished."""
    path = recording.with_suffix(".json")
    try:
        return TherapyBlock.model_validate_json(path.read_bytes()) if path.exists() else None
    except (OSError, ValidationError) as error:
        raise InputError(f"{path} is damaged ({cause_of(error)}). Restore it.") from error


def read_sham(name: str, own: Folder) -> Sham:
    """The last day of real therapy in that person's folder, which lies beside this one's."""
    other = Folder(name, own.path.parent)
    if name.casefold() == own.name.casefold():
        raise InputError(f"sham must name another person, not {name} themselves.")
    entries = other.entries("therapy")
    for day in sorted({entry.day for entry in entries}, reverse=True):
        blocks = (read_block(entry.path) for entry in entries if entry.day == day)
        trials = [trial for block in blocks if block and not block.sham for trial in block.trials]
        if movements := [trial for trial in trials if trial.cue != REST]:
            return Sham(name=name, movements=movements, rests=[t for t in trials if t.cue == REST])
    raise InputError(f"sham names {name}, but {other.path} holds no real therapy to follow.")
