"""Scoring a saved calibration on recordings that it has not seen."""

import logging
from collections.abc import Sequence
from pathlib import Path

from bci_online.calibration.comparing.evaluation import EvaluationResult, decode_run
from bci_online.calibration.population.file import BUILT_IN, Population
from bci_online.calibration.population.recognition import recognise
from bci_online.calibration.trials.classes import (
    class_names,
    map_cues,
    matching_cues,
    split_cues_by_file,
)
from bci_online.calibration.trials.dataset import check_distinct
from bci_online.calibration.trials.runs import Run, idle_run, labelled_run
from bci_online.calibration.validation.scoring import score
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.settings import GAPS, Settings
from bci_online.errors import InputError, listing
from bci_online.imagery import REST
from bci_online.recordings.recording import Recording

logger = logging.getLogger(__name__)

_OTHER_CAP = (
    "The model cannot do without so many: it was calibrated with another cap, or other names."
)


def retest(
    calibration: Calibration,
    recordings: Sequence[Recording],
    given: Settings,
    *,
    idle: Sequence[Recording] = (),
    adapt: bool = True,
    threshold: float | None = None,
) -> EvaluationResult:
    """Decode new recordings with a saved calibration, and score them against their cues.

    Only `events`, `rest` and `trial_s` are read from `given`. They default to the calibration's.
    """
    _check_unseen(calibration, [*recordings, *idle])
    runs = _runs(calibration, recordings, given, idle)
    timed = [decode_run(calibration, run, adapt=adapt, threshold=threshold) for run in runs]
    decoded_runs = [decoded for decoded, _ in timed]
    scores = score(decoded_runs, calibration.classes)
    _warn_of_members(calibration, recordings)
    steps = sum(len(decoded.probabilities) for decoded in decoded_runs)
    step_us = 1e6 * sum(seconds for _, seconds in timed) / steps
    return EvaluationResult(
        **dict(scores), step_us=step_us, population=calibration.header.population
    )


def _check_unseen(calibration: Calibration, recordings: Sequence[Recording]) -> None:
    check_distinct(recordings)
    seen = {source.sha256 for source in calibration.header.sources if source.sha256}
    if known := [recording.name for recording in recordings if recording.sha256 in seen]:
        raise InputError(
            f"the model was calibrated from {listing(known)}, so its score there would flatter it. "
            "Give new recordings; `inspect MODEL` shows how it did on trials left out of those."
        )


def _runs(
    calibration: Calibration,
    recordings: Sequence[Recording],
    given: Settings,
    idle: Sequence[Recording],
) -> list[Run]:
    cued, at_rest = (
        [
            recording.pick(calibration.channels, _OTHER_CAP, calibration.can_bypass)
            for recording in group
        ]
        for group in (recordings, idle)
    )
    cued = split_cues_by_file(cued, given.events or calibration.header.settings.events)
    settings = map_cues(cued, _with_known_cues(calibration.header.settings, given, cued))
    classes = [*(name for name in calibration.classes if name != REST), REST]
    if unknown_classes := [name for name in class_names(settings) if name not in classes]:
        raise InputError(
            f"the model does not know {listing(unknown_classes)}; its classes are "
            f"{listing(calibration.classes)}. Use those in --events."
        )
    runs = [labelled_run(recording, settings, classes) for recording in cued]
    for run in runs:
        if run.warning:
            logger.warning("%s", run.warning)
    runs += [idle_run(recording, settings, len(classes) - 1) for recording in at_rest]
    present = {classes[trial.label] for run in runs for trial in run.trials}
    judged = classes[: max(2, len(classes) - 1)]
    if len(present & set(judged)) < 2:
        raise InputError(
            f"scoring needs trials of two of {listing(judged)}, but the files have only "
            f"{listing(sorted(present))}. Check --events and --rest."
        )
    return [run for run in runs if run.trials]


def _with_known_cues(saved: Settings, given: Settings, cued: Sequence[Recording]) -> Settings:
    """The saved settings, with those of their cues that the files have, or those of `given`."""
    known = {cue: name for cue, name in saved.events.items() if matching_cues(cue, cued)}
    if given.events or given.rest:
        saved_rest = {cue: REST for cue, name in known.items() if name == REST and not given.rest}
        saved_classes = {cue: name for cue, name in known.items() if name != REST}
        known = saved_rest | (given.events or saved_classes)
    if set(known.values()) <= {REST} and not given.events:
        known = {}  # the files may name their own classes
    rest = given.rest or (GAPS if saved.rest == GAPS else None)
    trial_s = given.trial_s or saved.trial_s
    return saved.model_copy(update={"events": known, "rest": rest, "trial_s": trial_s})


def _warn_of_members(calibration: Calibration, recordings: Sequence[Recording]) -> None:
    """Warn if the recordings belong to somebody in the population that the model started from."""
    header = calibration.header
    path = Path(header.settings.population or BUILT_IN).expanduser()
    if not (header.population and header.population.used and path.is_file()):
        return
    population = Population.load(path)
    members = (
        population.description.members[index].name for index in recognise(population, recordings)
    )
    if inside := [name for name in members if name not in header.population.left_out]:
        logger.warning(
            "this looks like the signal of %s, who is in the population that the model started "
            "from, so the score may flatter it.",
            listing(inside),
        )
