"""Recordings gathered into runs with the same channels and classes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from bci_online.calibration.cache import RecordingCache
from bci_online.calibration.trials.classes import class_names, resolve_events, split_cues_by_file
from bci_online.calibration.trials.runs import Run, idle_run, labelled_run, unlabelled_run
from bci_online.decoding.bandpass import check_band
from bci_online.decoding.calibration import Source
from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import absent_channels, channel_key, find_channels
from bci_online.errors import InputError, listing
from bci_online.imagery import REST
from bci_online.methods.registry import method_name
from bci_online.recordings.recording import Recording

_OTHER_CHANNELS = "Leave that out with --exclude, or choose channels with --channels."
OTHER_CAP = "Record the --idle file with the same cap as the trials."


@dataclass(frozen=True)
class Dataset:
    """Runs with the same channels in the same order, and the settings resolved against them."""

    runs: list[Run]
    unlabelled: list[Run]
    settings: Settings
    warnings: tuple[str, ...] = ()
    # test recordings, whose person the population must leave out
    tested: tuple[Recording, ...] = ()
    cache: RecordingCache = field(default_factory=RecordingCache)

    @property
    def classes(self) -> tuple[str, ...]:
        return class_names(self.settings)

    @property
    def commands(self) -> int:
        """The number of classes besides rest."""
        return sum(name != REST for name in self.classes)

    @property
    def recordings(self) -> list[Recording]:
        return [run.recording for run in (*self.runs, *self.unlabelled)]

    @property
    def sources(self) -> tuple[Source, ...]:
        return tuple(
            Source(name=recording.name, sha256=recording.sha256) for recording in self.recordings
        )

    @property
    def eeg(self) -> tuple[str, ...]:
        channels = self.runs[0].recording.channels
        return channels[: len(channels) - len(self.settings.eog)]


def build_dataset(
    recordings: Sequence[Recording],
    settings: Settings,
    *,
    idle: Sequence[Recording] = (),
    unlabelled: Sequence[Recording] = (),
) -> Dataset:
    """Choose the channels, map the cues to classes, and find each recording's trials."""
    channels, settings = _common_channels(
        [*recordings, *idle, *unlabelled], len(recordings), settings
    )
    recordings = split_cues_by_file(recordings, settings.events)
    settings = resolve_events(recordings, settings, has_idle=bool(idle))
    runs = [
        labelled_run(recording.pick(channels, _OTHER_CHANNELS), settings)
        for recording in recordings
    ]
    warnings = [run.warning for run in runs if run.warning]
    runs = [run for run in runs if run.trials]
    rest = len(class_names(settings)) - 1
    runs += [idle_run(recording.pick(channels, OTHER_CAP), settings, rest) for recording in idle]
    unlabelled_runs = [
        unlabelled_run(recording.pick(channels, _OTHER_CHANNELS)) for recording in unlabelled
    ]
    dataset = Dataset(runs, unlabelled_runs, settings)
    return replace(dataset, warnings=(*warnings, *_design_warnings(dataset)))


def build_uncued_dataset(recordings: Sequence[Recording], settings: Settings) -> Dataset:
    """A dataset without trials, for a generic calibration."""
    channels, settings = _common_channels(recordings, len(recordings), settings)
    runs = [unlabelled_run(recording.pick(channels, _OTHER_CHANNELS)) for recording in recordings]
    return Dataset(runs, [], settings)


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


def check_channels(channels: Sequence[str], settings: Settings, dead: dict[str, str]) -> None:
    if len(channels) - len(settings.eog) < 2:
        lost = f" {listing(dead)} had to be dropped ({next(iter(dead.values()))})." if dead else ""
        raise InputError(
            f"decoding needs at least two working EEG channels, but has {listing(channels)}.{lost}",
            "Check the recording, --channels and --exclude.",
        )


def _common_channels(
    recordings: Sequence[Recording], cued: int, settings: Settings
) -> tuple[list[str], Settings]:
    """The channels to use in all recordings, and the settings with their names as spelled there.

    `cued` is the number of recordings that are meant to hold trials.
    """
    if not cued:
        raise InputError("there is nothing to calibrate from. Give at least one recording.")
    check_distinct(recordings)
    for recording in recordings:
        check_band(settings.band_hz, recording.rate)
    channels = _chosen_channels(recordings[0], settings)
    channels = _without_ruled_out(channels, recordings, settings)
    eog = tuple(dict.fromkeys(channels[len(channels) - len(set(settings.eog)) :]))
    settings = settings.model_copy(update={"method": method_name(settings.method), "eog": eog})
    check_channels(channels, settings, {})
    return channels, settings


def _chosen_channels(first: Recording, settings: Settings) -> list[str]:
    """The EEG channels that the settings ask for, then the EOG, as the first file spells them."""
    remedy = "Check --channels and --eog."
    first = replace(first, samples=first.samples[:0])  # `pick` serves only to check names
    first.pick((*settings.channels, *settings.eog), remedy)
    known = {channel_key(name) for name in (*first.channels, *first.ignored)}
    if absent := [name for name in settings.exclude if channel_key(name) not in known]:
        first.pick(absent, "Check --exclude.")

    def spelled(names: Sequence[str]) -> list[str]:
        indices = find_channels(names, first.channels)
        return list(dict.fromkeys(first.channels[index] for index in indices if index is not None))

    eog = spelled(settings.eog)
    left_out = {*eog, *spelled(settings.exclude)}
    eeg = spelled(settings.channels) or first.channels
    return [*(name for name in eeg if name not in left_out), *eog]


def _without_ruled_out(
    channels: Sequence[str], recordings: Sequence[Recording], settings: Settings
) -> list[str]:
    """A channel that is marked as bad in one run is left out of all, unless it is asked for."""
    ruled_out = {
        channel_key(name)
        for recording in recordings
        for name in absent_channels(recording.ignored, recording.channels)
    }
    ruled_out -= {channel_key(name) for name in (*settings.channels, *settings.eog)}
    return [name for name in channels if channel_key(name) not in ruled_out]


def _design_warnings(dataset: Dataset) -> list[str]:
    """Warnings about how the session was laid out: no rest, or each class in a single block."""
    warnings, judged = [], max(2, dataset.commands)
    if REST not in dataset.classes:
        warnings.append(
            "there is no rest data, so false commands cannot be estimated, and the decoder will "
            "take rest for one of the classes. Give --rest CUE, --rest gaps for the time between "
            "trials, or --idle FILE."
        )
    order = [trial.label for run in dataset.runs for trial in run.trials if trial.label < judged]
    if len(list(groupby(order))) == len(set(order)) > 1:
        warnings.append(
            "each class was recorded in one block or file, so any drift between them passes for "
            "imagery, and the accuracy may mean nothing. Record the classes in mixed order."
        )
    return warnings
