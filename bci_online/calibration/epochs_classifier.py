"""The whole decoder as a scikit-learn estimator on epochs."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from bci_online.arrays import FloatArray
from bci_online.calibration.population.prior import chosen_population
from bci_online.calibration.population.recognition import members_among_epochs
from bci_online.calibration.procedure import calibrate_dataset
from bci_online.calibration.settings_file import make_settings
from bci_online.calibration.trials.dataset import Dataset, gather
from bci_online.decoding.accumulator import REACTION_S
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.decoder import Decoder
from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import find_channels
from bci_online.eeg.units import given_scale, plausible_scale, typical_rms
from bci_online.errors import InputError, listing
from bci_online.imagery import REST
from bci_online.methods.registry import method_for
from bci_online.recordings.epochs import join_trials
from bci_online.recordings.finish import finish
from bci_online.recordings.parsed_file import check_size, choose_columns, numbered_names
from bci_online.recordings.recording import Recording

_FEWEST_TRIALS = 3  # a class


class _Epochs(NamedTuple):
    values: FloatArray  # (epochs, channels, samples)
    channels: Sequence[str]
    rate: float
    start_s: float  # from the cue
    microvolts: float | None  # in one unit, if that is declared


class _FitsWithoutMembers:
    """Keeps whoever is fitted or predicted out of the population, since it holds their trials."""

    def __init__(self, dataset: Dataset) -> None:
        population = chosen_population(dataset.settings)
        if dataset.commands < 2 or not method_for(dataset.settings).takes_prior:
            population = None
        members = members_among_epochs(population, dataset.recordings[0]) if population else {}
        dataset = replace(dataset, tested=tuple(members.values()))
        self.first = calibrate_dataset(dataset, fewest_trials=_FEWEST_TRIALS).calibration
        self._use = use = self.first.header.population
        # Who will be predicted is not known yet, so the epochs are kept for another fit.
        self._kept = (population, dataset) if population and use and use.used else None
        self._refits: dict[frozenset[str], Calibration] = {}
        if population and use and not use.used:
            reason = re.sub(r"--([\w-]+)", lambda flag: f"`{flag[1]}`", use.reason or "")
            warnings.warn(
                f"the population is not used: {reason.replace('channel-', 'channel_')}. In MOABB, "
                'return_epochs=True and mne_labels=True give the names. population="none" goes '
                "without it, and without this warning.",
                stacklevel=3,
            )

    def for_predicting(self, epochs: Recording) -> Calibration:
        if self._kept is None or self._use is None:
            return self.first
        population, dataset = self._kept
        members = members_among_epochs(population, epochs)
        if not (names := frozenset(members) - set(self._use.left_out)):
            return self.first
        if names not in self._refits:
            warnings.warn(
                f"these epochs look like those of {listing(sorted(names))}, in the population. "
                "They are predicted by a second fit that leaves them out.",
                stacklevel=3,
            )
            dataset = replace(dataset, tested=(*dataset.tested, *members.values()))
            outcome = calibrate_dataset(dataset, fewest_trials=_FEWEST_TRIALS)
            self._refits[names] = outcome.calibration
        return self._refits[names]


class EpochsClassifier(ClassifierMixin, BaseEstimator):
    """The decoder that `calibrate` gives, for MNE epochs or (epochs, channels, samples) arrays.

    Arrays need `rate` in Hz, and begin at the cue. Without `channel_names` they get no help from
    the population. With `adapt`, it re-centres on the epochs that it predicts, in their order, as
    it would live; otherwise each is decided alone. `settings` takes any key of a settings file.
    After `fit`, `calibration_` can be saved and run. Epochs of a member of the population are
    predicted by a second fit, without that member.
    """

    def __init__(
        self,
        channel_names: Sequence[str] | None = None,
        rate: float | None = None,
        *,
        unit: str | None = None,
        imagery: Mapping[Any, str] | None = None,
        population: str | None = None,
        adapt: bool = False,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.channel_names = channel_names
        self.rate = rate
        self.unit = unit
        self.imagery = imagery
        self.population = population
        self.adapt = adapt
        self.settings = settings

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Without `y`, MNE epochs give their own event names."""
        keep = make_settings(None, dict(self.settings or {})).channels
        epochs, labels = self._epochs(X, keep), np.asarray(_event_names(X) if y is None else y)
        if labels.shape != epochs.values.shape[:1]:
            raise InputError(
                f"{len(epochs.values)} epochs need as many labels, not {labels.shape}."
            )
        check_classification_targets(labels)
        classes, numbers = np.unique(labels, return_inverse=True)
        names = _class_names(classes, X, labels)
        rms = typical_rms(np.concatenate(epochs.values.mT), epochs.rate)
        microvolts = given_scale(self.unit) or plausible_scale(rms, epochs.microvolts)
        recording = _joined(epochs, [names[at] for at in numbers], microvolts, keep)
        _warn_of_left_out(recording)
        dataset = gather([recording], self._settings(recording, classes, names))
        with threadpool_limits(1):
            self._fits = _FitsWithoutMembers(dataset)
        self.calibration_ = self._fits.first
        self.classes_, self.microvolts_ = classes, microvolts
        self.columns_ = [self.calibration_.classes.index(name) for name in names]
        return self

    def predict_proba(self, X: Any) -> FloatArray:
        """Even shares for an epoch whose every window the guard withholds, with a warning."""
        check_is_fitted(self)
        calibration = self.calibration_
        epochs = self._epochs(X, keep := calibration.channels)
        recording = _joined(epochs, ["epoch"] * len(epochs.values), self.microvolts_, keep)
        recording = recording.pick(calibration.channels, "", calibration.can_bypass)
        decoder, logs = None, np.zeros((len(epochs.values), len(self.classes_)))
        causes = []
        with threadpool_limits(1):
            calibration = self._fits.for_predicting(recording)
            for at, (start, stop) in enumerate(recording.segments()):
                if decoder is None or not self.adapt:
                    decoder = Decoder(calibration, adapt=self.adapt, rate=epochs.rate)
                found = _log_probabilities(decoder, recording.samples[start:stop], epochs.start_s)
                if isinstance(found, str):
                    causes.append(found)
                else:
                    logs[at] = found[self.columns_]
        if causes:
            warnings.warn(f"{len(causes)} epochs are only guessed ({causes[0]}).", stacklevel=2)
        return np.asarray(softmax(logs, axis=1))

    def predict(self, X: Any) -> NDArray[Any]:
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def _settings(self, recording: Recording, classes: NDArray[Any], names: list[str]) -> Settings:
        by_label = dict(zip(classes.tolist(), names, strict=True))
        imagery = {by_label.get(key, str(key)): own for key, own in (self.imagery or {}).items()}
        own = {"imagery": imagery or None, "population": self.population}
        given = {key: value for key, value in own.items() if value is not None}
        settings = make_settings(None, {**(self.settings or {}), **given})
        if settings.events or settings.rest or settings.eog:
            raise InputError("settings cannot hold events, rest or eog: epochs are labelled EEG.")
        changes: dict[str, Any] = {"events": {name: name for name in names}}
        if "window_s" not in settings.model_fields_set:
            changes["window_s"] = min(settings.window_s, recording.cues[0].duration_s)
        return settings.model_copy(update=changes)

    def _epochs(self, X: Any, keep: Sequence[str]) -> _Epochs:
        parts = _mne_parts(X)
        if parts:
            first, channels = parts[0], _typed_eeg(parts[0], keep)
            values = [part.get_data(picks=channels, verbose="error") for part in parts]
            epochs = _Epochs(np.concatenate(values), channels, first.info["sfreq"], first.tmin, 1e6)
        else:
            array = np.asarray(X, dtype=float)
            if array.ndim != 3 or not array.size:
                raise InputError(
                    f"expected MNE epochs, or (epochs, channels, samples), not {array.shape}."
                )
            if self.rate is None:
                raise InputError("an array does not say its sampling rate. Give `rate`, in Hz.")
            epochs = _Epochs(array, numbered_names(array.shape[1]), self.rate, 0.0, None)
        if self.channel_names is None:
            return epochs
        if len(self.channel_names) != len(epochs.channels):
            raise InputError(
                f"there are {len(self.channel_names)} channel_names for "
                f"{len(epochs.channels)} channels."
            )
        return epochs._replace(channels=list(self.channel_names))


def _mne_parts(X: Any) -> list[Any]:
    """scikit-learn's splitters may turn `Epochs` into a list of single ones."""
    parts = X if isinstance(X, list | tuple) else [X]
    return list(parts) if all(hasattr(own, "event_id") for own in parts) else []


def _typed_eeg(epochs: Any, keep: Sequence[str]) -> list[str]:
    """The channels that MNE calls EEG and not bad, and those that are asked for."""
    kept, bad = find_channels(keep, epochs.ch_names), epochs.info["bads"]
    kinds = enumerate(zip(epochs.ch_names, epochs.get_channel_types(), strict=True))
    return [name for at, (name, kind) in kinds if at in kept or (kind == "eeg" and name not in bad)]


def _warn_of_left_out(recording: Recording) -> None:
    if recording.ignored:
        warnings.warn(
            f"{listing(recording.ignored, 40)}: left out, since the name is no electrode's. To "
            'decode one, list it with the other channels in settings={"channels": [...]}.',
            stacklevel=3,
        )


def _event_names(X: Any) -> list[str]:
    if not (parts := _mne_parts(X)):
        raise InputError("EpochsClassifier requires y to be passed, but the target y is None.")
    names = {code: name for own in parts for name, code in own.event_id.items()}
    return [names[code] for own in parts for code in own.events[:, 2]]


def _class_names(classes: NDArray[Any], X: Any, labels: NDArray[Any]) -> list[str]:
    """MOABB and many scripts number the labels, and the population goes by names."""
    names = [str(own) for own in classes.tolist()]
    if classes.dtype.kind in "iuf" and _mne_parts(X):
        events = np.array(_event_names(X))
        found = [set(events[labels == own].tolist()) for own in classes]
        if all(len(own) == 1 for own in found) and len(set.union(*found)) == len(found):
            names = [own.pop() for own in found]
    return [REST if name.casefold() == REST else name for name in names]


def _joined(
    epochs: _Epochs, labels: Sequence[str], microvolts: float, keep: Sequence[str]
) -> Recording:
    check_size(0, len(epochs.channels), epochs.rate)
    columns = choose_columns(epochs.channels, keep)
    parsed = join_trials(epochs.values, labels, columns, epochs.rate, epochs.start_s)
    parsed.samples *= microvolts
    return replace(finish(parsed, "uV", "the epochs", ""), events={}, rest=None)


def _log_probabilities(decoder: Decoder, samples: FloatArray, start_s: float) -> FloatArray | str:
    """The mean over the windows in a trial's span; or why all were withheld."""
    decoder.interrupt()
    first, window_s = decoder.samples_taken, decoder.calibration.window_s
    predictions = [hop.prediction for hop in decoder.decode_windows(samples)]
    if not predictions:
        raise InputError(f"the epochs are shorter than the {window_s:g} s window.")
    from_s, to_s = decoder.calibration.header.settings.trial_s or (REACTION_S, np.inf)
    cue, rate = first + max(0.0, -start_s) * decoder.rate, decoder.rate
    begun = [own for own in predictions if own.sample >= cue + (from_s + window_s) * rate - 0.5]
    late = [own for own in begun if own.sample <= cue + to_s * rate + 0.5]
    late = late or begun[:1] or predictions[-1:]
    rows = [list(own.probabilities.values()) for own in late if own.probabilities]
    return np.log(np.maximum(rows, 1e-12)).mean(axis=0) if rows else late[-1].quality
