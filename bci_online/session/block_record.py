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

# A cue's marker and its `trial` message are stamped by different rules, but differ by far less than
# this.
_SAME_CUE_S = 0.5


@dataclass(frozen=True)
class BlockTrial:
    """One trial of a block, with its result and what the device did in it."""

    cue: str
    onset_s: float
    index: int | None  # in `movements_and_rests`; None if it was broken off or discarded
    result: TrialResult | None = None
    cued: TrialCued | None = None
    movements: tuple[Movement, ...] | None = None  # None if they were not recorded


def movements_and_rests(recording: Recording) -> list[Cue]:
    """The cues of the finished trials. In practice, the rests are the pauses between trials."""
    movements = [name for name, label in recording.events.items() if label != REST]
    return [cue for cue in recording.cues if cue.name in (*movements, REST)]


def with_results(recording: Recording, results: list[TrialResult]) -> list[BlockTrial]:
    """Pair each finished trial with its result. `results` are in order, but may skip trials."""
    trials = []
    waiting = results[::-1]
    for index, cue in enumerate(movements_and_rests(recording)):
        result = waiting.pop() if waiting and waiting[-1].cue == cue.name else None
        trials.append(BlockTrial(cue.name, cue.onset_s, index, result))
    return trials


def therapy_trials(file: SessionFile, block: TherapyBlock | None) -> list[BlockTrial]:
    """Every trial that was cued, with what the device did, whatever became of the trial."""
    finished = with_results(file.recording, [*block.trials] if block else [])
    recorded = recorded_trials(file.messages, file.duration_s)
    if not recorded:
        return [_from_results(trial, block) for trial in finished]
    trials = []
    for trial in finished:
        if match := pop_nearest(recorded, trial.cue, trial.onset_s):
            trials.append(replace(trial, cued=match.cued, movements=match.movements))
        else:
            trials.append(replace(trial, movements=()))  # no samples arrived in it
    trials += [
        BlockTrial(
            unfinished.cue, unfinished.onset_s, None, None, unfinished.cued, unfinished.movements
        )
        for unfinished in recorded
    ]
    return sorted(trials, key=lambda trial: trial.onset_s)


def device_movements(path: Path, file: SessionFile) -> list[Movement]:
    """Every movement in a block of therapy.

    The results beside the recording are read only if the recording is too old to hold the device's
    events.
    """
    trials = therapy_trials(file, None if file.messages else read_block(path))
    return [movement for trial in trials for movement in trial.movements or ()]


def pop_nearest(recorded: list[RecordedTrial], cue: str, onset_s: float) -> RecordedTrial | None:
    """Remove and return the recorded trial with this cue that starts nearest to `onset_s`."""
    apart_s = {
        index: abs(trial.onset_s - onset_s)
        for index, trial in enumerate(recorded)
        if abs(trial.onset_s - onset_s) <= _SAME_CUE_S and trial.cued and trial.cue == cue
    }
    return recorded.pop(min(apart_s, key=apart_s.__getitem__)) if apart_s else None


def _from_results(trial: BlockTrial, block: TherapyBlock | None) -> BlockTrial:
    """Fill in the movements from `therapy.json`, for a recording with no events of the device."""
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
