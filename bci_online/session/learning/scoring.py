"""Scoring a block's file with the decoder that was live while it was recorded."""

from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from bci_online.calibration.comparing.evaluation import as_decoded
from bci_online.calibration.trials.runs import labelled_run
from bci_online.calibration.validation.scoring import command_scores
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import Decoder, Hop
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.recordings.recording import Recording
from bci_online.session.plan import Plan
from bci_online.session.progress import BlockScore
from bci_online.session.results import TrialResult, trial_result


def saved_score(block: Path) -> BlockScore | None:
    with suppress(OSError, ValidationError):
        return BlockScore.model_validate_json(block.with_suffix(".json").read_bytes())
    return None


def save_score(block: Path, score: BlockScore) -> None:
    if not (path := block.with_suffix(".json")).exists():
        with suppress(InputError), atomic_write(path) as file:  # it can be worked out again
            file.write(score.model_dump_json(indent=1).encode())


def unscored(recording: Recording, plan: Plan) -> BlockScore:
    cues = (cue.name for cue in recording.cues if cue.name in plan.judged)
    return BlockScore(decoder=None, trials=[TrialResult(cue=cue) for cue in cues])


def score_block(
    recording: Recording, plan: Plan, calibration: Calibration, name: str
) -> BlockScore:
    recording = recording.pick(calibration.channels, "", calibration.can_bypass)
    decoder, trials, commands = Decoder(calibration, rate=recording.rate), [], None
    hops: list[Hop] = []
    for start, stop in recording.segments():
        decoder.interrupt()
        hops += decoder.hops(recording.samples[start:stop])
    for cue in recording.cues:
        if cue.name in plan.judged:
            # A marker from another program may have ended the trial early.
            seconds = min(plan.trial_s(cue.name), round(cue.duration_s, 1))
            trials.append(trial_result(decoder, hops, cue.name, cue.onset_s, seconds, plan.judged))
    if calibration.self_paced:
        run = labelled_run(recording, calibration.header.settings, calibration.classes)
        commands = command_scores([as_decoded(hops, decoder, run)])
    return BlockScore(decoder=name, trials=trials, commands=commands)
