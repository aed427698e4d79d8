"""Trials or a continuous signal saved as arrays, in .npz, .npy or .mat files."""

from pathlib import Path
from typing import Any

import numpy as np

from bci_online.eeg.units import declared_scale
from bci_online.errors import listing
from bci_online.recordings.cues import UNLABELLED, cues_from_labels
from bci_online.recordings.draft import (
    Draft,
    Unreadable,
    check_size,
    choose_columns,
    numbered_names,
)
from bci_online.recordings.epochs import join_trials
from bci_online.recordings.matrices import bnci
from bci_online.recordings.matrices.variables import Variables, as_words, load_variables
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.rates import NO_RATE

_SIGNAL = ("x", "data", "eeg", "epochs", "trials", "signal", "signals", "samples", "xtrain")
_LABELS = ("y", "labels", "label", "classlabel", "truey", "targets", "target", "ytrain")
_RATE = ("fs", "sfreq", "srate", "rate", "samplerate", "samplingrate", "samplingfrequency", "sr")
_CHANNELS = ("chnames", "channels", "channelnames", "channames", "chans", "clab", "electrodes")
# Where the trials, channels and samples are: as in MNE, Keras, EEGLAB and the BCI competitions.
_AXIS_ORDERS = ((0, 1, 2), (0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 0, 2), (1, 2, 0))


def read_file(path: Path, options: ReadOptions) -> Draft:
    variables = load_variables(path)
    if runs := bnci.find_runs(variables):
        return bnci.join_runs(runs, options)
    signal, labels, names = _signal(variables), _labels(variables), variables.words(*_CHANNELS)
    rate = variables.number(*_RATE) or options.rate
    if signal.ndim == 3:
        draft = _from_trials(signal, labels, names, rate, variables, options)
    else:
        draft = _from_continuous(signal, labels, names, rate, options)
    draft.scale = declared_scale(next(iter(variables.words("unit", "units") or ()), None))
    return draft


def read_labels(path: Path) -> list[str]:
    """A list of labels, such as the `classlabel` of a Graz evaluation session."""
    variables = load_variables(path)
    labels = _labels(variables)
    if labels is None and len(variables.values) == 1:
        labels = variables.words(*variables.values)
    if labels is None:
        raise Unreadable(f'it holds {listing(variables.values)}. Call the list "labels".')
    return labels


def _signal(variables: Variables) -> Any:
    arrays = Variables({name: variables.values[name] for name in variables.arrays()})
    signal = arrays.get(*_SIGNAL, *(arrays.values if len(arrays.values) == 1 else ()))
    if any(map(_is_covariances, arrays.values.values() if signal is None else [signal])):
        raise Unreadable("it holds covariance matrices. Give the EEG that they were made from.")
    if signal is None:
        raise Unreadable(
            f"it holds {listing(variables.values)}, and none is known as the EEG. Save that "
            'as "X" (trials, channels, samples), with "y", "fs" and "ch_names".'
        )
    signal = np.squeeze(signal) if signal.ndim > 3 else signal
    if signal.ndim > 3 or signal.dtype.kind not in "fiu":
        raise Unreadable(
            f"its array is {signal.dtype} of shape {signal.shape}. "
            "Save real numbers as (trials, channels, samples)."
        )
    return signal


def _is_covariances(array: Any) -> bool:
    is_square = np.ndim(array) == 3 and len(array) and array.shape[1] == array.shape[2]
    return bool(is_square and array.dtype.kind == "f" and np.allclose(array[0], array[0].T))


def _labels(variables: Variables) -> list[str] | None:
    value = variables.get(*_LABELS)
    if value is None:
        return None
    array = np.squeeze(value)
    if array.ndim == 2 and np.isin(array, (0, 1)).all() and (array.sum(axis=1) == 1).all():
        array = array.argmax(axis=1)  # one-hot
    elif array.ndim > 1:
        raise Unreadable(f"its labels have the shape {array.shape}. Save one for each trial.")
    labels = [UNLABELLED if label == "nan" else label for label in as_words(array)]
    classes = variables.words("classes", "classnames", "labelnames") or []
    for first in (0, 1):  # only if every class occurs is it plain where the counting starts
        names = {str(code): name for code, name in enumerate(classes, start=first)}
        if set(names) == set(labels):
            return [names[label] for label in labels]
    return labels


def _from_trials(
    signal: Any,
    labels: list[str] | None,
    names: list[str] | None,
    rate: float | None,
    variables: Variables,
    options: ReadOptions,
) -> Draft:
    orders = [order for order in _AXIS_ORDERS if _fits(np.take(signal.shape, order), labels, names)]
    if not orders:
        raise _mismatch(signal, labels, names)
    if not rate:
        raise Unreadable(NO_RATE)
    trials = signal.transpose(orders[0])
    count, width, length = trials.shape
    check_size(count * length, width, rate)
    columns = choose_columns(
        names or numbered_names(width), options.keep, (), options.channel_names
    )
    start_s = variables.number("tmin") or _first_time_s(variables, length, rate)
    draft = join_trials(trials, labels or [UNLABELLED] * count, columns, rate, start_s)
    if len(orders) > 1:
        draft.notices.append(
            f"its array is read as {count} trials of {width} channels and {length} samples. "
            "If that is wrong, save it as (trials, channels, samples)."
        )
    return draft


def _fits(shape: Any, labels: list[str] | None, names: list[str] | None) -> bool:
    count, width, length = shape
    fits_trials = len(labels) == count if labels else length >= count or bool(names)
    return bool(fits_trials and (len(names) == width if names else length > width))


def _first_time_s(variables: Variables, length: int, rate: float) -> float:
    times = np.ravel(variables.get("times", "time"))
    if len(times) != length or length < 2 or times[1] <= times[0]:
        return 0.0
    return float(times[0] / (times[1] - times[0]) / rate)  # whether in seconds or milliseconds


def _from_continuous(
    signal: Any,
    labels: list[str] | None,
    names: list[str] | None,
    rate: float | None,
    options: ReadOptions,
) -> Draft:
    rows = signal if signal.shape[0] >= signal.shape[1] else signal.T
    if (labels and len(labels) != len(rows)) or (names and len(names) != rows.shape[1]):
        raise _mismatch(signal, labels, names)
    if not rate:
        raise Unreadable(NO_RATE)
    check_size(len(rows), rows.shape[1], rate)
    columns = choose_columns(
        names or numbered_names(rows.shape[1]), options.keep, (), options.channel_names
    )
    samples = rows.take(columns.positions, axis=1).astype(float, order="C", copy=False)
    return Draft(samples, rate, columns, cues=cues_from_labels(labels or [], rate))


def _mismatch(signal: Any, labels: list[str] | None, names: list[str] | None) -> Unreadable:
    return Unreadable(
        f"its array of shape {signal.shape} does not fit its {len(labels or ())} labels and "
        f"{len(names or ())} channel names. Save it as (trials, channels, samples), with one "
        "label for each trial."
    )
