"""Trials or a continuous signal saved as arrays, in .npz, .npy or .mat files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.eeg.units import declared_scale
from bci_online.eeg.unnamed import holds_codes
from bci_online.errors import listing
from bci_online.recordings import brainflow
from bci_online.recordings.cues import UNLABELLED, EventTable
from bci_online.recordings.epochs import join_trials
from bci_online.recordings.label_columns import add_label_columns, cues_of_values, named_for_cues
from bci_online.recordings.matrices import bnci, fieldtrip
from bci_online.recordings.matrices.markers import (
    CLASSES,
    LABELS,
    add_markers,
    eeglab_labels,
    listed_cues,
    name_of_starts,
    trial_starts_s,
)
from bci_online.recordings.matrices.variables import (
    Variables,
    as_strings,
    class_labels,
    load_variables,
)
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import (
    ParsedFile,
    UnreadableFile,
    check_size,
    choose_columns,
    numbered_names,
)
from bci_online.recordings.rates import NO_RATE, rate_from_timestamps
from bci_online.recordings.timeline import SampleClock
from bci_online.recordings.unnamed import HEAD_ROWS, sort_columns

_SIGNAL = (
    *("x", "data", "eeg", "epochs", "trials", "signal", "signals", "samples", "xtrain"),
    *("cnt", "s"),
)
_RATE = (
    *("fs", "sfreq", "srate", "rate", "samplerate", "samplingrate", "samplingfrequency", "sr"),
    *("samplingfreq", "sampfreq", "fsample"),
)
_OTHER_RATE = re.compile(r"(eeg)?(samp?l?(e|ing)?(rate|freq|frequency)|fs|srate)(eeg|hz|inhz)?")
_CHANNELS = (
    *("chnames", "channels", "channelnames", "channames", "chans", "clab", "electrodes", "chan"),
)
_HEADERS = ("nfo", "hdr", "h", "header", "info")  # structs that describe the signal beside them
_BERLIN_UV_PER_COUNT = 0.1  # from the descriptions of BCI Competitions III and IV
_EEGLAB_ORDER = (2, 0, 1)
# The axes of trials, channels and samples, as in MNE, Keras, EEGLAB and the BCI competitions.
_AXIS_ORDERS = ((0, 1, 2), (0, 2, 1), _EEGLAB_ORDER, (2, 1, 0), (1, 0, 2), (1, 2, 0))


def read_file(path: Path, options: ReadOptions) -> ParsedFile:
    variables = _flatten_structs(load_variables(path), options.stream)
    if (
        path.suffix.lower() == ".npz"
        and "header" in variables.values
        and not _holds_signal(variables)
    ):
        raise UnreadableFile("it is a calibration, and a recording is needed here.")
    if runs := bnci.find_runs(variables):
        return bnci.join_runs(runs, options)
    rate = variables.number(*_RATE, variables.name_matching(_OTHER_RATE)) or options.rate
    if not fieldtrip.is_fieldtrip(variables):
        name, signal = _find_signal(variables)
        parsed = _from_array(signal, variables.without(name), rate, options)
        if name == "cnt" and signal.dtype == np.int16:
            parsed.scale = _BERLIN_UV_PER_COUNT
    elif len(trials := fieldtrip.trials_of(variables)) > 1:
        parsed = fieldtrip.read_trials(variables, rate, options)
    else:
        events = Variables(variables.struct("cfg")).struct("event")
        with_events = Variables({"event": events, **variables.values})
        parsed = _from_continuous(trials[0].T, variables.words("label"), with_events, rate, options)
    unit = next(iter(variables.words("unit", "units") or ()), None)
    parsed.scale = declared_scale(unit) or parsed.scale
    return parsed


def read_events(path: Path, rate: float) -> EventTable:
    """Read a file of cues: an event struct, or labels such as a Graz session's `classlabel`."""
    variables = load_variables(path)
    if cues := listed_cues(variables, rate):
        return EventTable({path.name: cues})
    variables = _flatten_structs(variables, None)
    labels = _labels(variables)
    if labels is None and len(variables.values) == 1:
        labels = variables.words(*variables.values)
    if labels is None:
        raise UnreadableFile(f'it holds {listing(variables.values)}. Call the list "labels".')
    return EventTable(labels=labels)


def _flatten_structs(variables: Variables, wanted: str | None) -> Variables:
    """The variables, plus the fields of the struct that holds the signal and of any header.

    `wanted` is --stream, which chooses among several structs that hold a signal.
    """
    structs = {name: v for name, v in variables.values.items() if isinstance(v, dict)}
    holders = [name for name, struct in structs.items() if _holds_signal(Variables(struct))]
    if wanted is not None and holders:
        named = [name for name in holders if name.casefold() == wanted.strip().casefold()]
        if not named:
            raise UnreadableFile(
                f'no recording in it is called "{wanted}". It has {listing(holders)}.'
            )
        holders = named
    if len(holders) > 1:
        raise UnreadableFile(
            f"it holds several recordings: {listing(holders)}. Choose one with --stream."
        )
    if holders:
        fields = structs[holders[0]]
    elif len(structs) == 1 and not _holds_signal(variables):
        (fields,) = structs.values()
    else:
        fields = {}
    # Whatever else it holds, a lone struct beside the signal may give the rate and the names.
    is_header = len(structs) == 1 and not variables.struct("mrk", "event", "events", "markers")
    header = next(iter(structs.values())) if is_header else variables.struct(*_HEADERS)
    return Variables({**header, **variables.values, **fields})


def _holds_signal(variables: Variables) -> bool:
    arrays = Variables(dict.fromkeys(variables.arrays()))
    return fieldtrip.is_fieldtrip(variables) or bool(arrays.name_of(*_SIGNAL))


def _find_signal(variables: Variables) -> tuple[str, Any]:
    """The name and array of the EEG: the one with a usual name, or the only candidate."""
    arrays = Variables({name: variables.values[name] for name in variables.arrays()})
    largest = max(arrays.values, key=lambda name: np.size(arrays.values[name]), default="")
    # g.tec calls the EEG "y".
    name = arrays.name_of(*_SIGNAL) or (
        largest if len(arrays.values) == 1 or largest == "y" else ""
    )
    signal = arrays.get(name)
    if any(map(_is_covariances, arrays.values.values() if signal is None else [signal])):
        raise UnreadableFile("it holds covariance matrices. Give the EEG that they were made from.")
    if signal is None:
        raise UnreadableFile(
            f"it holds {listing(variables.values)}, and none is known as the EEG. Save that "
            'as "X" (trials, channels, samples), with "y", "fs" and "ch_names".'
        )
    signal = np.squeeze(signal) if signal.ndim > 3 else signal
    if signal.ndim > 3 or signal.dtype.kind not in "fiu":
        raise UnreadableFile(
            f"its array is {signal.dtype} of shape {signal.shape}. "
            "Save real numbers as (trials, channels, samples)."
        )
    return name, signal


def _from_array(
    signal: Any, variables: Variables, rate: float | None, options: ReadOptions
) -> ParsedFile:
    """Read three axes as epochs, and two as a continuous signal along the longer axis."""
    names = variables.words(*_CHANNELS) or Variables(variables.struct("chanlocs")).words("labels")
    if signal.ndim == 3:
        return _from_trials(signal, _labels(variables), names, rate, variables, options)
    rows = signal if signal.shape[0] >= signal.shape[1] else signal.T
    labels = variables.get(*LABELS)
    if not names and np.size(labels) == rows.shape[1] and np.ravel(labels).dtype.kind in "US":
        names = as_strings(labels)  # BioSig calls the channels' names "Label"
    elif labels is not None and len(rows) not in np.shape(labels) and not _has_events(variables):
        raise _shape_error(signal, as_strings(labels), names)
    return _from_continuous(rows, names, variables, rate, options)


def _has_events(variables: Variables) -> bool:
    listed = variables.name_of("mrk", "event", "events", "markers", "stims")
    return bool(listed or name_of_starts(variables))


def _is_covariances(array: Any) -> bool:
    is_square = np.ndim(array) == 3 and len(array) and array.shape[1] == array.shape[2]
    return bool(is_square and array.dtype.kind == "f" and np.allclose(array[0], array[0].T))


def _labels(variables: Variables) -> list[str] | None:
    value = variables.get(*LABELS)
    return None if value is None else class_labels(value, variables.words(*CLASSES))


def _from_trials(
    signal: Any,
    labels: list[str] | None,
    names: list[str] | None,
    rate: float | None,
    variables: Variables,
    options: ReadOptions,
) -> ParsedFile:
    """Join epochs, taking the first order of axes that fits the labels and channel names."""
    known = [_EEGLAB_ORDER] if variables.name_of("chanlocs") and variables.name_of("pnts") else None
    orders = [
        order
        for order in known or _AXIS_ORDERS
        if _fits(np.take(signal.shape, order), labels, names)
    ]
    if not orders:
        raise _shape_error(signal, labels, names)
    if not rate:
        raise UnreadableFile(NO_RATE)
    trials = signal.transpose(orders[0])
    count, width, length = trials.shape
    check_size(count * length, width, rate)
    columns = choose_columns(
        names or numbered_names(width), options.keep, (), options.channel_names
    )
    start_s = variables.number("tmin") or _first_time_s(variables, length, rate)
    labels = labels or eeglab_labels(variables, count, length, -start_s * rate)
    starts_s = [start_s] * count
    notices: list[str] = []
    if not start_s:
        starts_s, notices = trial_starts_s(variables, count, length, rate)
    parsed = join_trials(trials, labels or [UNLABELLED] * count, columns, rate, starts_s)
    parsed.notices += notices
    if len(orders) > 1:
        parsed.notices.append(
            f"its array is read as {count} trials of {width} channels and {length} samples. "
            "If that is wrong, save it as (trials, channels, samples)."
        )
    return parsed


def _fits(shape: Any, labels: list[str] | None, names: list[str] | None) -> bool:
    """Whether `shape` is plausible as (trials, channels, samples)."""
    count, width, length = shape
    fits_trials = len(labels) == count if labels else length >= count or bool(names)
    return bool(fits_trials and (len(names) == width if names else length > width))


def _first_time_s(variables: Variables, length: int, rate: float) -> float:
    """The time of an epoch's first sample, from a time axis if the file has one, or else 0."""
    times = np.ravel(variables.numbers("times", "time"))
    if len(times) != length or length < 2 or times[1] <= times[0]:
        return 0.0
    return float(times[0] / (times[1] - times[0]) / rate)  # whether in seconds or milliseconds


def _from_continuous(
    rows: Any,
    names: list[str] | None,
    variables: Variables,
    rate: float | None,
    options: ReadOptions,
) -> ParsedFile:
    """Read a continuous signal of (samples, columns), with any times and cues in or beside it."""
    if names and len(names) != rows.shape[1]:
        raise _shape_error(rows, None, names)
    check_size(len(rows), rows.shape[1], rate)
    brainflow_names = (
        None if names else brainflow.column_names(rows[: brainflow.BOARD_ROWS].astype(float))
    )
    names = names or brainflow_names or numbered_names(rows.shape[1])
    notices = [brainflow.notice(brainflow_names)] if brainflow_names else []
    times = np.ravel(rows[:, -2] if brainflow_names else variables.numbers("sampletime", "time"))
    has_times = len(times) == len(rows) and times.dtype.kind == "f" and np.isfinite(times).all()
    # Only BrainFlow's, OpenViBE's and FieldTrip's times are known to be in seconds.
    is_stamped = has_times and bool(brainflow_names or variables.name_of("sampletime", "trial"))
    timeline = SampleClock(times) if is_stamped else None
    if not rate and timeline:
        rate, doubts = rate_from_timestamps(timeline, times)
        notices += doubts
    if not rate:
        raise UnreadableFile(NO_RATE)
    triggers: list[int] = []
    named = [i for i in named_for_cues(names) if holds_codes(np.nan_to_num(rows[:, i]))]
    if brainflow_names:
        columns = choose_columns(names, options.keep, (), options.channel_names)
    else:
        columns, triggers = sort_columns(
            names,
            options,
            named,
            lambda: rows[:HEAD_ROWS].astype(float),
            lambda positions: rows[:, positions],
        )
    samples = rows.take(columns.positions, axis=1).astype(float, order="C", copy=False)
    parsed = ParsedFile(samples, rate, columns, notices=notices)
    if timeline and timeline.rate:
        parsed.set_timeline(timeline)
    add_markers(parsed, variables)
    named = [i for i in named_for_cues(columns.names) if i not in columns.positions]
    cues_by_column = {
        i: cues_of_values(columns.names[i], rows[:, i], rate) for i in (*named, *triggers)
    }
    add_label_columns(parsed, columns.names, cues_by_column, named, options.markers)
    return parsed


def _shape_error(signal: Any, labels: list[str] | None, names: list[str] | None) -> UnreadableFile:
    return UnreadableFile(
        f"its array of shape {signal.shape} does not fit its {len(labels or ())} labels and "
        f"{len(names or ())} channel names. Save it as (trials, channels, samples), with one "
        "label for each trial."
    )
