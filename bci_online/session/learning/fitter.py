"""Finding the decoder for the selected recordings in the folder, or else fitting it."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from bci_online.calibration.cache import RecordingCache
from bci_online.calibration.generic import calibrate_generic
from bci_online.calibration.procedure import CalibrationResult, Progress, calibrate_dataset
from bci_online.calibration.trials.dataset import build_dataset
from bci_online.decoding.calibration import Calibration, read_calibration
from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import absent_channels, channel_key
from bci_online.errors import InputError
from bci_online.imagery import HANDS, REST, movements
from bci_online.recordings.recording import Recording
from bci_online.session.folder import Folder
from bci_online.session.learning.history import RecordingHistory
from bci_online.session.learning.selection import Selection
from bci_online.session.plan import FEWEST_TRIALS, Plan

log = logging.getLogger(__name__)

_GENERIC_KEYS = {"channels", "population", "band_hz", "window_s", "hop_s", "shrinkage"}
# These do not make a decoder out of date. The session sets the first four from the recordings, and
# the live process applies `rest_moves` to any decoder.
_KEYS_NOT_COMPARED = {"events", "rest", "imagery", "channels", "rest_moves"}
_FIRST_FORMAT_WITH_REST_PEAKS = 4

SavedDecoder = tuple[Path, Calibration]


class Fitter:
    """Keeps a person's decoder up to date, and fits only when no saved one will do."""

    def __init__(
        self, folder: Folder, plan: Plan, history: RecordingHistory, progress: Progress
    ) -> None:
        self._folder = folder
        self._plan = plan
        self._history = history
        self._progress = progress
        self._outcome: tuple[Path, CalibrationResult] | None = None
        self._cache = RecordingCache()

    def decoder(
        self, selection: Selection, on_fit: Callable[[Calibration], object], *, may_fit: bool
    ) -> SavedDecoder | None:
        """The decoder for these recordings: the newest if it matches them, or else a new one.

        With too few trials, the new one is generic. If no fit is allowed or it fails, the result is
        the newest decoder that has learned from nothing that is left out. `on_fit` is given a new
        personal decoder before it is cross-validated.
        """
        recordings = selection.recordings()
        newest = next(self._history.decoders(), None)
        settings = self.settings_for(selection)
        is_personal = min(selection.counts()[name] for name in self._plan.classes) >= FEWEST_TRIALS
        sources = recordings if is_personal else self._generic_sources(selection, settings)
        if not settings.channels:  # to a fit, no channels would mean all of them
            return None
        if sources and newest and _is_fitted_from(newest[1], sources, settings):
            entry, calibration = newest
            # An earlier format has only the cautious limit for attempts, which a refit mends.
            lacks_limit = is_personal and calibration.header.format < _FIRST_FORMAT_WITH_REST_PEAKS
            if not (lacks_limit and may_fit):
                return entry.path, calibration
        if sources and may_fit:
            try:
                if is_personal:
                    return self._fit(sources, settings, on_fit)
                return self._fit_generic(sources, settings)
            except Exception as error:  # whatever the fitting libraries raise
                what = "fitting failed" if is_personal else "the first block will have no feedback"
                log.warning("%s: %s", what, cause_of(error))
        usable = {recording.sha256 for recording in recordings}
        for entry, calibration in self._history.decoders() if usable else ():
            has_channels = not absent_channels(calibration.channels, selection.electrodes)
            if (
                has_channels
                and _has_settings(calibration, settings)
                and _hashes(calibration) <= usable
            ):
                return entry.path, calibration
        return None

    def outcome_of(self, path: Path, progress: Progress) -> CalibrationResult:
        """A decoder's cross-validation. It is run again unless this process did the fit."""
        if self._outcome is None or self._outcome[0] != path:
            header = read_calibration(path).header
            names = {source.name for source in header.sources}
            files = [file for file in self._history.files() if file.entry.path.name in names]
            recordings = [file.recording for file in files if file.recording]
            hashes = [recording.sha256 for recording in recordings]
            is_planned = header.settings.method == self._plan.decoding.method
            if not is_planned or hashes != [source.sha256 for source in header.sources]:
                raise InputError(f"the recordings behind {path.name} have changed or gone.")
            self._outcome = (
                path,
                calibrate_dataset(build_dataset(recordings, header.settings), progress),
            )
        return self._outcome[1]

    def settings_for(self, selection: Selection) -> Settings:
        """The plan's settings, with this session's classes and the channels that all files have."""
        plan = self._plan
        last = next((calibration for _, calibration in self._history.decoders()), None)
        absent = {
            name
            for recording in selection.recordings()
            for name in absent_channels(selection.electrodes, recording.channels)
        }
        by_the_session = {
            "events": {name: name for name in plan.classes},
            "rest": REST if selection.counts()[REST] else None,
            "imagery": dict(plan.imagery or (last.header.settings.imagery if last else {})),
            "channels": tuple(name for name in selection.electrodes if name not in absent),
            "exclude": (),
            "eog": (),  # a session keeps these out of the cap, and regresses nothing out
        }
        return plan.decoding.model_copy(update=by_the_session)

    def _generic_sources(self, selection: Selection, settings: Settings) -> list[Recording]:
        """The newest rest, if the classes are the two hands. No others have a generic decoder."""
        rests = [
            file.recording
            for file in selection.used
            if file.recording and file.entry.kind == "rest"
        ]
        are_hands = sorted(movements(self._plan.classes, settings.imagery)) == sorted(HANDS)
        return rests[-1:] if are_hands else []

    def _fit(
        self,
        recordings: Sequence[Recording],
        settings: Settings,
        on_fit: Callable[[Calibration], object],
    ) -> SavedDecoder:
        self._cache.keep_only({recording.sha256 for recording in recordings})
        dataset = replace(build_dataset(recordings, settings), cache=self._cache)
        outcome = calibrate_dataset(dataset, self._progress, on_fit=on_fit)
        saved = self._save(outcome.calibration)
        self._outcome = saved[0], outcome
        return saved

    def _fit_generic(self, recordings: Sequence[Recording], settings: Settings) -> SavedDecoder:
        return self._save(
            calibrate_generic(recordings, _generic_settings(self._plan.classes, settings))
        )

    def _save(self, calibration: Calibration) -> SavedDecoder:
        path = self._folder.new_path("decoder")
        calibration.save(path)
        return path, calibration


def generic_for(baseline: Recording, classes: Sequence[str], plan: Plan) -> Calibration:
    """A generic decoder from a few seconds of signal, for feedback until there is a better."""
    settings = plan.decoding.model_copy(update={"imagery": dict(plan.imagery)})
    return calibrate_generic([baseline], _generic_settings(classes, settings), fewest_windows=2)


def _generic_settings(classes: Sequence[str], settings: Settings) -> Settings:
    imagined = dict(zip(classes, movements(classes, settings.imagery), strict=True))
    return Settings(imagery=imagined, **settings.model_dump(include=_GENERIC_KEYS))


def cause_of(error: Exception) -> str:
    """The error's cause, without its remedy, which would name the flags of another command."""
    return error.cause if isinstance(error, InputError) else str(error) or repr(error)


def _hashes(calibration: Calibration) -> set[str]:
    return {source.sha256 for source in calibration.header.sources}


def _has_settings(calibration: Calibration, settings: Settings) -> bool:
    keys = {*Settings.model_fields} if calibration.self_paced else _GENERIC_KEYS
    keys = keys - _KEYS_NOT_COMPARED
    return calibration.header.settings.model_dump(include=keys) == settings.model_dump(include=keys)


def _is_fitted_from(
    calibration: Calibration, recordings: Sequence[Recording], settings: Settings
) -> bool:
    def keys(names: Iterable[str]) -> set[str]:
        return set(map(channel_key, names))

    header = calibration.header
    has_channels = keys([*header.channels, *header.dropped_channels]) == keys(settings.channels)
    is_alike = has_channels and _has_settings(calibration, settings)
    return is_alike and _hashes(calibration) == {recording.sha256 for recording in recordings}
