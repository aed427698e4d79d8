"""A block's trials, from its recording and the results that were saved beside it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from bci_online.imagery import REST
from bci_online.recordings.recording import Cue, Recording
from bci_online.recordings.xdf_session import SessionFile
from bci_online.session.device_record import (
    Movement,
    RecordedTrial,
    StartedBy,
    TrialCued,
    recorded_trials,
)
from bci_online.session.results import TrialResult
from bci_online.session.therapy_file import TherapyBlock, TherapyTrial, read_block

_SAME_CUE_S = 0.5  # a marker and its message are placed by different rules, but far closer


@dataclass(frozen=True)
class BlockTrial:
    cue: str
    onset_s: float
    place: int | None  # in `movements_and_rests`; None if it was broken off or discarded
    result: TrialResult | None = None
    cued: TrialCued | None = None
    movements: tuple[Movement, ...] | None = None  # None if they were not recorded


def movements_and_rests(recording: Recording) -> list[Cue]:
    """The finished ones. In practice, the rests are those between trials."""
    movements = [name for name, label in recording.events.items() if label != REST]
    return [cue for cue in recording.cues if cue.name in (*movements, REST)]


def with_results(recording: Recording, results: list[TrialResult]) -> list[BlockTrial]:
    """The finished trials. `results` are in their order, but need not cover them all."""
    trials, waiting = [], results[::-1]
    for place, cue in enumerate(movements_and_rests(recording)):
        result = waiting.pop() if waiting and waiting[-1].cue == cue.name else None
        trials.append(BlockTrial(cue.name, cue.onset_s, place, result))
    return trials


def therapy_trials(file: SessionFile, block: TherapyBlock | None) -> list[BlockTrial]:
    """Every trial that was cued, with what the device did, whatever became of the trial."""
    finished = with_results(file.recording, [*block.trials] if block else [])
    recorded = recorded_trials(file.messages, file.duration_s)
    if not recorded:
        return [_from_results(trial, block) for trial in finished]
    trials = []
    for trial in finished:
        if found := pop_nearest(recorded, trial.cue, trial.onset_s):
            trials.append(replace(trial, cued=found.cued, movements=found.movements))
        else:
            trials.append(replace(trial, movements=()))  # no read fell in it
    trials += [
        BlockTrial(left.cue, left.onset_s, None, None, left.cued, left.movements)
        for left in recorded
    ]
    return sorted(trials, key=lambda trial: trial.onset_s)


def device_movements(path: Path, file: SessionFile) -> list[Movement]:
    """In a block of therapy. Its results are read only if the recording is too old to tell."""
    trials = therapy_trials(file, None if file.messages else read_block(path))
    return [movement for trial in trials for movement in trial.movements or ()]


def pop_nearest(recorded: list[RecordedTrial], cue: str, onset_s: float) -> RecordedTrial | None:
    """Remove the trial that was cued at about that time, and give it."""
    apart_s = {
        at: abs(trial.onset_s - onset_s)
        for at, trial in enumerate(recorded)
        if abs(trial.onset_s - onset_s) <= _SAME_CUE_S and trial.cued and trial.cue == cue
    }
    return recorded.pop(min(apart_s, key=apart_s.__getitem__)) if apart_s else None


def _from_results(trial: BlockTrial, block: TherapyBlock | None) -> BlockTrial:
    """An older recording has no events of the device, so only `therapy.json` tells of it."""
    if block is None:
        return trial
    arm: Literal["real", "sham"] = "real" if block.sham is None else "sham"
    cued = TrialCued(cue=trial.cue, cued_by="session", mode="attempt", arm=arm)
    if not isinstance(trial.result, TherapyTrial):
        return replace(trial, cued=cued)
    cause: StartedBy = "attempt" if block.sham is None else "sham"
    movements = tuple(
        Movement(trial.onset_s + start_s, trial.cue, start_s, cause, stop_s - start_s, None)
        for start_s, stop_s in trial.result.moved
    )
    return replace(trial, cued=cued, movements=movements)
