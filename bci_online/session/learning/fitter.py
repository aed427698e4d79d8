"""The decoder that the chosen recordings give: found in the folder, or else fitted."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from bci_online.calibration.cache import RecordingCache
from bci_online.calibration.generic import calibrate_generic
from bci_online.calibration.procedure import CalibrationResult, Progress, calibrate_dataset
from bci_online.calibration.trials.dataset import gather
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

_FOR_GENERIC = {"channels", "population", "band_hz", "window_s", "hop_s", "shrinkage"}
# The live process applies `rest_moves` to any decoder, so a new share needs no refit.
_BY_THE_SESSION = {"events", "rest", "imagery", "channels", "rest_moves"}
_FIRST_FORMAT_WITH_REST_PEAKS = 4

SavedDecoder = tuple[Path, Calibration]


class Fitter:
    def __init__(
        self, folder: Folder, plan: Plan, history: RecordingHistory, progress: Progress
    ) -> None:
        self._folder, self._plan, self._history, self._progress = folder, plan, history, progress
        self._outcome: tuple[Path, CalibrationResult] | None = None
        self._cache = RecordingCache()

    def decoder(
        self, chosen: Selection, on_fit: Callable[[Calibration], object], *, may_fit: bool
    ) -> SavedDecoder | None:
        """If it cannot be had, the newest that has learned from nothing that is left out."""
        recordings = [own.recording for own in chosen.used if own.recording]
        newest = next(self._history.decoders(), None)
        settings = self.settings_for(chosen)
        is_own = min(chosen.counts()[name] for name in self._plan.classes) >= FEWEST_TRIALS
        sources = recordings if is_own else self._for_generic(chosen, settings)
        if not settings.channels:  # which would mean all of them
            return None
        if sources and newest and _is_from(newest[1], sources, settings):
            # An earlier format has only the cautious limit for attempts, which a refit mends.
            lacks_limit = is_own and newest[1].header.format < _FIRST_FORMAT_WITH_REST_PEAKS
            if not (lacks_limit and may_fit):
                return newest[0].path, newest[1]
        if sources and may_fit:
            try:
                if is_own:
                    return self._fit(sources, settings, on_fit)
                return self._generic(sources, settings)
            except Exception as error:  # whatever the fitting libraries raise
                what = "fitting failed" if is_own else "the first block will have no feedback"
                log.warning("%s: %s", what, cause_of(error))
        sound = {own.sha256 for own in recordings}
        for entry, calibration in self._history.decoders() if sound else ():
            is_wanted = not absent_channels(calibration.channels, chosen.electrodes)
            if is_wanted and _is_set_as(calibration, settings) and _hashes(calibration) <= sound:
                return entry.path, calibration
        return None

    def outcome_of(self, path: Path, progress: Progress) -> CalibrationResult:
        """Worked out again, if the decoder is from before this process."""
        if self._outcome is None or self._outcome[0] != path:
            header = read_calibration(path).header
            names = {own.name for own in header.sources}
            files = [own for own in self._history.files() if own.entry.path.name in names]
            recordings = [own.recording for own in files if own.recording]
            is_planned = header.settings.method == self._plan.decoding.method
            if not is_planned or [own.sha256 for own in recordings] != [
                own.sha256 for own in header.sources
            ]:
                raise InputError(f"the recordings behind {path.name} have changed or gone.")
            self._outcome = path, calibrate_dataset(gather(recordings, header.settings), progress)
        return self._outcome[1]

    def settings_for(self, chosen: Selection) -> Settings:
        plan, last = self._plan, next((own for _, own in self._history.decoders()), None)
        files = [own.recording.channels for own in chosen.used if own.recording]
        absent = {name for own in files for name in absent_channels(chosen.electrodes, own)}
        by_the_session = {
            "events": {name: name for name in plan.classes},
            "rest": REST if chosen.counts()[REST] else None,
            "imagery": dict(plan.imagery or (last.header.settings.imagery if last else {})),
            "channels": tuple(name for name in chosen.electrodes if name not in absent),
            "exclude": (),
            "eog": (),  # a session keeps these out of the cap, and regresses nothing out
        }
        return plan.decoding.model_copy(update=by_the_session)

    def _for_generic(self, chosen: Selection, settings: Settings) -> list[Recording]:
        rests = [own.recording for own in chosen.used if own.recording and own.entry.kind == "rest"]
        are_hands = sorted(movements(self._plan.classes, settings.imagery)) == sorted(HANDS)
        return rests[-1:] if are_hands else []

    def _fit(
        self,
        recordings: Sequence[Recording],
        settings: Settings,
        on_fit: Callable[[Calibration], object],
    ) -> SavedDecoder:
        self._cache.keep_only({own.sha256 for own in recordings})
        dataset = replace(gather(recordings, settings), cache=self._cache)
        outcome = calibrate_dataset(dataset, self._progress, on_fit=on_fit)
        saved = self._save(outcome.calibration)
        self._outcome = saved[0], outcome
        return saved

    def _generic(self, recordings: Sequence[Recording], settings: Settings) -> SavedDecoder:
        return self._save(calibrate_generic(recordings, _uncued(self._plan.classes, settings)))

    def _save(self, calibration: Calibration) -> SavedDecoder:
        calibration.save(path := self._folder.new_path("decoder"))
        return path, calibration


def generic_for(baseline: Recording, classes: Sequence[str], plan: Plan) -> Calibration:
    """From a few seconds, since it gives only feedback, and a better one soon replaces it."""
    settings = plan.decoding.model_copy(update={"imagery": dict(plan.imagery)})
    return calibrate_generic([baseline], _uncued(classes, settings), fewest_windows=2)


def _uncued(classes: Sequence[str], settings: Settings) -> Settings:
    imagined = dict(zip(classes, movements(classes, settings.imagery), strict=True))
    return Settings(imagery=imagined, **settings.model_dump(include=_FOR_GENERIC))


def cause_of(error: Exception) -> str:
    """Without any remedy, which would name the flags of another command."""
    return error.cause if isinstance(error, InputError) else str(error) or repr(error)


def _hashes(calibration: Calibration) -> set[str]:
    return {own.sha256 for own in calibration.header.sources}


def _is_set_as(calibration: Calibration, settings: Settings) -> bool:
    keys = {*Settings.model_fields} if calibration.self_paced else _FOR_GENERIC
    own, other = (
        each.model_dump(include=keys - _BY_THE_SESSION)
        for each in (calibration.header.settings, settings)
    )
    return own == other


def _is_from(calibration: Calibration, recordings: Sequence[Recording], settings: Settings) -> bool:
    def keys(names: Iterable[str]) -> set[str]:
        return set(map(channel_key, names))

    header = calibration.header
    has_channels = keys([*header.channels, *header.dropped_channels]) == keys(settings.channels)
    is_alike = has_channels and _is_set_as(calibration, settings)
    return is_alike and _hashes(calibration) == {own.sha256 for own in recordings}
