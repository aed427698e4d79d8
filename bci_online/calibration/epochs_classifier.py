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
from bci_online.calibration.trials.dataset import Dataset, build_dataset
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
from bci_online.recordings.finish import to_recording
from bci_online.recordings.parsed_file import check_size, choose_columns, numbered_names
from bci_online.recordings.recording import Recording

_FEWEST_TRIALS = 3  # of each class


class _Epochs(NamedTuple):
    values: FloatArray  # (epochs, channels, samples)
    channels: Sequence[str]
    rate: float
    start_s: float  # from the cue
    microvolts: float | None  # µV in one unit of `values`, if the unit is declared


class _FitsWithoutMembers:
    """Calibrations whose population leaves out whoever is being fitted or predicted.

    The built-in population was made from public recordings. If the epochs come from one of its
    members, using that member would leak the test trials into the model.
    """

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
        """The first calibration, or a refit if these epochs belong to a member whom it used."""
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
        recording = _joined(epochs, [names[number] for number in numbers], microvolts, keep)
        _warn_of_left_out(recording)
        dataset = build_dataset([recording], self._settings(recording, classes, names))
        with threadpool_limits(1):
            self._fits = _FitsWithoutMembers(dataset)
        self.calibration_ = self._fits.first
        self.classes_, self.microvolts_ = classes, microvolts
        self.columns_ = [self.calibration_.classes.index(name) for name in names]
        return self

    def predict_proba(self, X: Any) -> FloatArray:
        """Class probabilities, shape (epochs, classes).

        If the guard withholds every window of an epoch, its classes get equal shares, with a
        warning.
        """
        check_is_fitted(self)
        calibration = self.calibration_
        keep = calibration.channels
        epochs = self._epochs(X, keep)
        recording = _joined(epochs, ["epoch"] * len(epochs.values), self.microvolts_, keep)
        recording = recording.pick(calibration.channels, "", calibration.can_bypass)
        decoder, log_probabilities = None, np.zeros((len(epochs.values), len(self.classes_)))
        causes = []
        with threadpool_limits(1):
            calibration = self._fits.for_predicting(recording)
            for index, (start, stop) in enumerate(recording.segments()):
                if decoder is None or not self.adapt:
                    decoder = Decoder(calibration, adapt=self.adapt, rate=epochs.rate)
                result = _log_probabilities(decoder, recording.samples[start:stop], epochs.start_s)
                if isinstance(result, str):
                    causes.append(result)
                else:
                    log_probabilities[index] = result[self.columns_]
        if causes:
            warnings.warn(f"{len(causes)} epochs are only guessed ({causes[0]}).", stacklevel=2)
        return np.asarray(softmax(log_probabilities, axis=1))

    def predict(self, X: Any) -> NDArray[Any]:
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def _settings(self, recording: Recording, classes: NDArray[Any], names: list[str]) -> Settings:
        by_label = dict(zip(classes.tolist(), names, strict=True))
        imagery = {
            by_label.get(key, str(key)): movement for key, movement in (self.imagery or {}).items()
        }
        arguments = {"imagery": imagery or None, "population": self.population}
        given = {key: value for key, value in arguments.items() if value is not None}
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
    """The MNE `Epochs` in `X`, or [] for an array. Splitters may turn one into a list of many."""
    parts = X if isinstance(X, list | tuple) else [X]
    return list(parts) if all(hasattr(part, "event_id") for part in parts) else []


def _typed_eeg(epochs: Any, keep: Sequence[str]) -> list[str]:
    """The channels that MNE calls EEG and not bad, and those that are asked for."""
    kept, bad = find_channels(keep, epochs.ch_names), epochs.info["bads"]
    kinds = enumerate(zip(epochs.ch_names, epochs.get_channel_types(), strict=True))
    return [
        name
        for index, (name, kind) in kinds
        if index in kept or (kind == "eeg" and name not in bad)
    ]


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
    names = {code: name for part in parts for name, code in part.event_id.items()}
    return [names[code] for part in parts for code in part.events[:, 2]]


def _class_names(classes: NDArray[Any], X: Any, labels: NDArray[Any]) -> list[str]:
    """A name for each class. Numeric labels take the name of their MNE event, where it has one.

    MOABB and many scripts number the labels, but the population finds its classes by name.
    """
    names = [str(label) for label in classes.tolist()]
    if classes.dtype.kind in "iuf" and _mne_parts(X):
        events = np.array(_event_names(X))
        events_by_class = [set(events[labels == label].tolist()) for label in classes]
        has_one_event_each = all(len(named) == 1 for named in events_by_class)
        if has_one_event_each and len(set.union(*events_by_class)) == len(classes):
            names = [named.pop() for named in events_by_class]
    return [REST if name.casefold() == REST else name for name in names]


def _joined(
    epochs: _Epochs, labels: Sequence[str], microvolts: float, keep: Sequence[str]
) -> Recording:
    """The epochs as one recording in µV, with a break between each epoch and the next."""
    check_size(0, len(epochs.channels), epochs.rate)
    columns = choose_columns(epochs.channels, keep)
    parsed = join_trials(epochs.values, labels, columns, epochs.rate, epochs.start_s)
    parsed.samples *= microvolts
    return replace(to_recording(parsed, "uV", "the epochs", ""), events={}, rest=None)


def _log_probabilities(decoder: Decoder, samples: FloatArray, start_s: float) -> FloatArray | str:
    """Decode one epoch, shape (samples, channels), which starts `start_s` from its cue.

    Returns each class's mean log probability over the windows inside the trial, or the guard's
    reason if it withheld them all.
    """
    decoder.interrupt()
    first, window_s = decoder.samples_taken, decoder.calibration.window_s
    predictions = [window.prediction for window in decoder.decode_windows(samples)]
    if not predictions:
        raise InputError(f"the epochs are shorter than the {window_s:g} s window.")
    from_s, to_s = decoder.calibration.header.settings.trial_s or (REACTION_S, np.inf)
    cue, rate = first + max(0.0, -start_s) * decoder.rate, decoder.rate
    after_start = [
        prediction
        for prediction in predictions
        if prediction.sample >= cue + (from_s + window_s) * rate - 0.5
    ]
    in_trial = [
        prediction for prediction in after_start if prediction.sample <= cue + to_s * rate + 0.5
    ]
    in_trial = in_trial or after_start[:1] or predictions[-1:]
    rows = [
        list(prediction.probabilities.values())
        for prediction in in_trial
        if prediction.probabilities
    ]
    return np.log(np.maximum(rows, 1e-12)).mean(axis=0) if rows else in_trial[-1].quality
