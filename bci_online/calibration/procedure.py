"""The steps from recordings to a calibration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from bci_online.calibration.fitting import montage
from bci_online.calibration.fitting.training import Fit, fit
from bci_online.calibration.trials.classes import class_names, resolve_events
from bci_online.calibration.trials.runs import Run, labelled_run, unlabelled_run
from bci_online.calibration.validation.folds import make_folds
from bci_online.calibration.validation.playback import Playback, play
from bci_online.calibration.validation.scoring import Decoded, score
from bci_online.calibration.validation.tuning import evidence_can_build, tune
from bci_online.decoding.archive import Engine
from bci_online.decoding.bandpass import check_band
from bci_online.decoding.calibration import Calibration, Header, Source
from bci_online.decoding.settings import REST, Settings
from bci_online.errors import InputError, listing
from bci_online.methods.registry import make_classifier, method_name
from bci_online.recordings.recording import Recording

FEWEST_TRIALS = 4  # a class; with fewer, a fold has next to nothing to learn from
_CUT_SHORT = (
    "the trials are cut too short for evidence to build up, so hits and false commands cannot be "
    "estimated. Calibrate from a continuous recording, or shorten --window."
)
_TWO_FOLDS = (
    "each of the two folds learned from only part of the data, so the saved decoder will fire more "
    "readily than they did: expect more hits, and perhaps several times the false commands. Check "
    "it on another recording with `evaluate --test`, and raise `run --threshold` if need be."
)

Progress = Callable[[str, float], None]  # what is being done, and the share finished


@dataclass(frozen=True)
class Dataset:
    """Runs with the same channels in the same order, and the settings resolved against them."""

    runs: list[Run]
    unlabelled: list[Run]
    settings: Settings
    warnings: tuple[str, ...] = ()

    @property
    def classes(self) -> tuple[str, ...]:
        return class_names(self.settings)

    @property
    def commands(self) -> int:
        return sum(name != REST for name in self.classes)


@dataclass(frozen=True)
class Outcome:
    """A calibration, and the working behind it that the report draws."""

    calibration: Calibration
    fit: Fit
    playbacks: list[Playback]  # out of fold
    decoded: list[Decoded]  # the same, each under a readout and threshold from the other folds


def check_distinct(recordings: Sequence[Recording]) -> None:
    first_with: dict[str, Recording] = {}
    for recording in recordings:
        if recording.sha256 in first_with:
            raise InputError(
                f"{recording.name} is the same recording as {first_with[recording.sha256].name}, "
                "so it would be scored on data it was trained on. Give it once."
            )
        if recording.sha256:
            first_with[recording.sha256] = recording


def gather(
    recordings: Sequence[Recording], unlabelled: Sequence[Recording], settings: Settings
) -> Dataset:
    if not recordings:
        raise InputError("there is nothing to calibrate from. Give at least one recording.")
    check_distinct([*recordings, *unlabelled])
    for recording in (*recordings, *unlabelled):
        check_band(settings.band_hz, recording.rate)
    settings = resolve_events(recordings, settings)
    channels = montage.chosen_channels(recordings[0], settings)
    eog = tuple(dict.fromkeys(channels[len(channels) - len(set(settings.eog)) :]))
    settings = settings.model_copy(update={"method": method_name(settings.method), "eog": eog})
    _check_channels(channels, settings, {})
    remedy = "Leave that out with --exclude, or choose channels with --channels."
    runs = [labelled_run(own.pick(channels, remedy), settings) for own in recordings]
    extra = [unlabelled_run(own.pick(channels, remedy)) for own in unlabelled]
    warnings = [
        f"{run.recording.name} has none of the chosen cues, and is not used."
        for run in runs
        if not run.trials
    ]
    classes = class_names(settings)
    if REST not in classes:
        warnings.append(
            "there is no rest data, so false commands cannot be estimated, and the decoder will "
            "take rest for one of the classes. Give --rest CUE, or --rest gaps for the time "
            "between trials."
        )
    order = [trial.label for run in runs for trial in run.trials if classes[trial.label] != REST]
    if len(list(groupby(order))) == len(set(order)) > 1:
        warnings.append(
            "each class was recorded in one block or file, so any drift between them passes for "
            "imagery, and the accuracy may mean nothing. Record the classes in mixed order."
        )
    return Dataset([run for run in runs if run.trials], extra, settings, tuple(warnings))


def _check_channels(channels: Sequence[str], settings: Settings, dead: dict[str, str]) -> None:
    if len(channels) - len(settings.eog) < 2:
        lost = f" {listing(dead)} had to be dropped ({next(iter(dead.values()))})." if dead else ""
        raise InputError(
            f"decoding needs at least two working EEG channels, but has {listing(channels)}.{lost} "
            "Check the recording, --channels and --exclude."
        )


def without_dead_channels(dataset: Dataset) -> tuple[Dataset, dict[str, str]]:
    dead = montage.dead_channels(dataset.runs, dataset.settings)
    alive = [name for name in dataset.runs[0].recording.channels if name not in dead]
    _check_channels(alive, dataset.settings, dead)
    runs, unlabelled = (
        [run.pick(alive) for run in own] for own in (dataset.runs, dataset.unlabelled)
    )
    return replace(dataset, runs=runs, unlabelled=unlabelled), dead


def calibrate_dataset(
    dataset: Dataset,
    progress: Progress = lambda *_: None,
    fewest_trials: int = FEWEST_TRIALS,
) -> Outcome:
    classifier = make_classifier(dataset.settings.method, **dataset.settings.parameters)
    if dataset.unlabelled and not classifier.semi_supervised:
        raise InputError(
            f"{dataset.settings.method} does not learn from unlabelled recordings. "
            "Use --method ets-elm or ssdt-knn, or leave out --unlabelled."
        )
    progress("Checking channels", 0)
    dataset, dead = without_dead_channels(dataset)
    settings, classes = dataset.settings, dataset.classes
    progress(f"Fitting {settings.method}", 0.05)
    final = fit(dataset.runs, dataset.unlabelled, settings, fewest_trials)
    sound, dropped = [], []
    for run, spoilt in zip(dataset.runs, final.spoilt, strict=True):
        sound.append(replace(run, trials=tuple(t for t in run.trials if t not in spoilt)))
        dropped += [
            f"{run.recording.name}: {classes[trial.label]} at {trial.onset_s:.1f} s, {reason}"
            for trial, reason in spoilt.items()
        ]

    folds, validation = make_folds(
        [run for run in sound if run.trials], settings.folds, files=settings.folds
    )
    by_fold = []
    for number, fold in enumerate(folds, 1):
        progress(f"Cross-validating, fold {number} of {len(folds)}", number / (len(folds) + 1.5))
        inner = fit(fold.train, dataset.unlabelled, settings)
        by_fold.append([play(inner, run, dataset.commands) for run in fold.test])
    progress("Choosing the threshold", 0.95)
    playbacks = [playback for own in by_fold for playback in own]
    readout, threshold = tune(playbacks, settings.false_rate)
    decoded = []
    for own in by_fold:
        tuned = tune([other for other in playbacks if other not in own], settings.false_rate)
        decoded += [playback.decoded(*tuned) for playback in own]

    warnings = dataset.warnings
    if not evidence_can_build(playbacks):
        warnings += (_CUT_SHORT,)
    elif len(folds) == 2 and REST in classes:
        warnings += (_TWO_FOLDS,)
    recordings = [run.recording for run in (*dataset.runs, *dataset.unlabelled)]
    header = Header(
        channels=recordings[0].channels,
        rate=recordings[0].rate,
        classes=classes,
        threshold=threshold,
        settings=settings,
        scores=score(decoded),
        validation=validation,
        sources=tuple(Source(name=own.name, sha256=own.sha256) for own in recordings),
        dropped_channels=dead,
        dropped_trials=tuple(dropped),
        warnings=warnings,
    )
    engine = Engine(final.front, final.centre, final.model, readout)
    return Outcome(Calibration(header, engine), final, playbacks, decoded)
