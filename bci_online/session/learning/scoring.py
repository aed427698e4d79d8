"""Scoring a block's file with the decoder that was live while it was recorded."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from pydantic import ValidationError

from bci_online.calibration.comparing.evaluation import as_decoded
from bci_online.calibration.trials.runs import labelled_run
from bci_online.calibration.validation.scoring import command_scores
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import DecodedWindow, Decoder
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.imagery import REST
from bci_online.recordings.recording import Cue, Recording
from bci_online.session.plan import Plan
from bci_online.session.progress import BlockScore
from bci_online.session.results import TrialResult, trial_result


def saved_score(block: Path) -> BlockScore | None:
    with suppress(OSError, ValidationError):
        return BlockScore.model_validate_json(_score_path(block).read_bytes())
    return None


def save_score(block: Path, score: BlockScore) -> None:
    if not (path := _score_path(block)).exists():
        # A score that is lost can be worked out again.
        with suppress(InputError), atomic_write(path) as file:
            file.write(score.model_dump_json(indent=1).encode())


def unscored(recording: Recording, plan: Plan) -> BlockScore:
    """The score of a block that had no decoder: its cues, with no decisions."""
    trials = [TrialResult(cue=cue.name) for cue in _scored_cues(recording, plan)]
    return BlockScore(decoder=None, trials=trials)


def score_block(
    recording: Recording, plan: Plan, calibration: Calibration, name: str
) -> BlockScore:
    """Decode a block as it was decoded live. `name` is the decoder's file name."""
    recording = recording.pick(calibration.channels, "", calibration.can_bypass)
    decoder = Decoder(calibration, rate=recording.rate)
    trials = []
    commands = None
    windows: list[DecodedWindow] = []
    for start, stop in recording.segments():
        decoder.interrupt()
        windows += decoder.decode_windows(recording.samples[start:stop])
    for cue in _scored_cues(recording, plan):
        # A marker from another program may have ended the trial early.
        seconds = min(plan.trial_s(cue.name), round(cue.duration_s, 1))
        trials.append(trial_result(decoder, windows, cue.name, cue.onset_s, seconds, plan.judged))
    if calibration.self_paced and not recording.bad_spans:
        run = labelled_run(recording, calibration.header.settings, calibration.classes)
        commands = command_scores([as_decoded(windows, decoder, run)])
    return BlockScore(decoder=name, trials=trials, commands=commands)


def _score_path(block: Path) -> Path:
    """Where a block's score is saved. In therapy, the results already have the ending .json."""
    return block.with_suffix(".score" if block.stem.endswith("-therapy") else ".json")


def _scored_cues(recording: Recording, plan: Plan) -> list[Cue]:
    """The trials to score. In passive therapy, each is cut short before the device moves."""
    cues = [cue for cue in recording.cues if cue.name in plan.judged]
    if not recording.bad_spans:
        return cues
    starts_s = [start_s for start_s, _ in recording.bad_spans]
    still_s = min(
        (start_s - cue.onset_s for cue in cues for start_s in starts_s if start_s >= cue.onset_s),
        default=math.inf,
    )
    if REST in plan.judged:
        # Therapy has few rest trials, so a decoder that always said "grasp" would look good.
        pairs = (pair for pair in pairwise(cues) if pair[0].name != REST == pair[1].name)
        cues = [cue for pair in pairs for cue in pair]
    still_s = math.floor(10 * still_s) / 10 if still_s < math.inf else still_s
    return [replace(cue, duration_s=min(cue.duration_s, still_s)) for cue in cues]
