"""The cues that toolboxes save beside a continuous signal, or beside epochs."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bci_online.errors import listing
from bci_online.recordings.cues import UNLABELLED, cues_from_labels
from bci_online.recordings.epochs import name_classes
from bci_online.recordings.label_columns import cues_of_values, is_marker
from bci_online.recordings.matrices.variables import Variables, as_strings, class_labels
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile, outside_notice
from bci_online.recordings.recording import Cue

LABELS = ("y", "labels", "label", "classlabel", "truey", "targets", "target", "ytrain")
CLASSES = ("classes", "classnames", "classname", "labelnames")

_STRUCTS = ("mrk", "event", "events", "markers")
_POSITIONS = ("pos", "latency", "sample")  # counted from 1, as MATLAB does
_STARTS = ("t", "trig", "pos")  # OpenBMI's, BioSig's and the Berlin toolbox's
_TRIAL_LABELS = ("yclass", "ydec", *LABELS)
_CLOSEST_TRIALS = 30  # samples; trials that follow more closely are timed in seconds
_CODES = ("toe", "typ", "value", "type", "desc", "code")
_DURATIONS = ("dur", "duration")
_CUE_TIME_NAME = re.compile(
    r"(cue|stim|stimulus)(at|onset|time|start|sample|latency)(s|sec|ms)?|tcue"
)


def add_markers(parsed: ParsedFile, variables: Variables) -> None:
    """Add every set of cues among the variables as a marker source, and use the first."""
    sources = [*_event_lists(parsed, variables), *_sampled_markers(parsed, variables)]
    for name, marks in sources:
        cues = parsed.take_breaks_and_bad_spans(marks)
        inside = [cue for cue in cues if 0 <= cue.onset_s < parsed.duration_s]
        lost = len(cues) - len(inside)
        if lost and not parsed.cues:
            parsed.notices.append(outside_notice(lost))
        parsed.add_markers(name, inside, is_used=not parsed.cues)
    classes = variables.words(*CLASSES) or Variables(variables.struct("mrk")).words(*CLASSES)
    if classes and {cue.name for cue in parsed.cues} <= {*classes, UNLABELLED}:
        name_classes(parsed, [cue.name for cue in parsed.cues])
    unread = [name for name in variables.values if _is_marker(name) or name in _STRUCTS]
    unread = [name for name in unread if _is_filled(variables.values[name])]
    if unread and not sources:
        parsed.notices.append(
            f"the layout of {listing(unread)} in it is not known, so no cues are taken from "
            "there. Give them in a table with --cues."
        )


def _is_marker(name: str) -> bool:
    return is_marker(name) or name.lower() in ("cue", "cues")


def _is_filled(value: Any) -> bool:
    return bool(len(value) if isinstance(value, dict | list) else np.size(value))


def _event_lists(parsed: ParsedFile, variables: Variables) -> Iterator[tuple[str, list[Cue]]]:
    """The name and cues of each variable that lists events by their positions."""
    classes = variables.words(*CLASSES)
    # FieldTrip counts from the start of the file that this stretch was taken from.
    first = (variables.number("sampleinfo") or 1) - 1
    for name in _STRUCTS:
        if cues := _struct_cues(Variables(variables.struct(name)), classes, parsed.rate, first):
            yield name, cues
    if (rows := _three_columns(variables.numbers("stims"))) is not None:  # OpenViBE
        times, codes, lengths = rows.T
        stamped = _cues(times, lengths, as_strings(codes))
        yield "stims", parsed.place(stamped) if parsed.timeline else stamped
    events = _three_columns(variables.numbers("events"))
    if events is not None and events.dtype.kind in "iu":  # MNE
        yield "events", _cues(events[:, 0] / parsed.rate, 0.0, as_strings(events[:, 2]))
    if name := name_of_starts(variables):
        starts = np.ravel(variables.numbers(name))
        labels = class_labels(variables.get(*_TRIAL_LABELS), classes, len(starts))
        yield name, _cues((starts - 1.0) / parsed.rate, 0.0, labels)


def name_of_starts(variables: Variables) -> str:
    """The variable with the first sample of each labelled trial; empty if there is none."""
    labels = variables.values.get(variables.name_of(*_TRIAL_LABELS), ())
    for key in _STARTS:
        starts = np.ravel(variables.numbers(key))
        is_positions = np.all(starts % 1 == 0) and np.all(np.diff(starts) > _CLOSEST_TRIALS)
        if len(starts) > 1 and len(starts) == np.size(labels) and is_positions:
            return variables.name_of(key)
    return ""


def eeglab_labels(variables: Variables, count: int, length: int, zero: float) -> list[str] | None:
    """Label each of `count` epochs by its event at time 0; None without EEGLAB's events.

    Each epoch has `length` samples, of which the one at index `zero` is at time 0.
    """
    events = Variables(variables.struct("event"))
    if not (events.name_of("latency") and events.name_of("type") and events.name_of("epoch")):
        return None
    positions = _field_numbers(events.get("latency")) - 1
    names = _field_texts(events.get("type"))
    names_by_trial: dict[int, dict[str, None]] = {}
    for position, name in zip(np.nan_to_num(positions - zero, nan=-2).tolist(), names, strict=True):
        trial = round(position / length)
        if abs(position - trial * length) <= 1:
            names_by_trial.setdefault(trial, {})[name] = None
    return ["/".join(names_by_trial.get(trial, ())) or UNLABELLED for trial in range(count)]


def listed_cues(variables: Variables, rate: float) -> list[Cue]:
    """The cues of a file that holds no signal, from the first struct of events under any name."""
    structs = [value for value in variables.values.values() if isinstance(value, dict)]
    nested = [Variables(struct).struct(*_STRUCTS) for struct in structs]
    cue_lists = (_struct_cues(Variables(struct), None, rate, 0) for struct in (*nested, *structs))
    return next(filter(None, cue_lists), [])


def _three_columns(value: Any) -> Any:
    return np.atleast_2d(value) if value.ndim < 3 and value.shape[-1:] == (3,) else None


def _struct_cues(
    struct: Variables, classes: list[str] | None, rate: float, first: float
) -> list[Cue]:
    """The cues in an event struct of the Berlin toolbox, BioSig, EEGLAB or FieldTrip.

    `first` is the number of samples that the positions count before the signal begins.
    """
    rate = struct.number("fs", "samplerate") or rate
    if (positions := struct.get(*_POSITIONS)) is not None:
        onsets = (_field_numbers(positions) - 1 - first) / rate
    elif struct.get("time") is not None and struct.get("y") is not None:
        onsets = _field_numbers(struct.get("time")) / 1000  # the newer Berlin toolbox
    else:
        return []
    if (codes := struct.get("y")) is not None:
        names = class_labels(codes, struct.words(*CLASSES) or classes, len(onsets))
    else:
        fields = [_field_texts(struct.get(key)) for key in _CODES if struct.get(key) is not None]
        names = [next(filter(None, row), "") for row in zip(*fields, strict=True)]
    names = names or [UNLABELLED] * len(onsets)
    if len(names) != len(onsets):
        raise UnreadableFile(f"its markers have {len(onsets)} positions and {len(names)} labels.")
    lengths = struct.get(*_DURATIONS)
    samples = np.resize(
        np.nan_to_num(_field_numbers([] if lengths is None else lengths)), len(onsets)
    )
    return _cues(onsets, np.where(samples > 1, samples / rate, 0.0), names)


def _field_texts(value: Any) -> list[str]:
    """The values of one field of a struct array as text, with "" for an empty element."""
    items = value if isinstance(value, list) else np.ravel(value)
    return [next(iter(as_strings(item)), "") if item is not None else "" for item in items]


def _field_numbers(value: Any) -> Any:
    return np.array([cell or "nan" for cell in _field_texts(value)], dtype=float)


def _cues(onsets_s: Any, lengths_s: Any, names: Sequence[str]) -> list[Cue]:
    rows = zip(onsets_s, np.broadcast_to(lengths_s, len(names)), names, strict=True)
    return [
        Cue(float(onset_s), float(length_s), name)
        for onset_s, length_s, name in rows
        if np.isfinite(onset_s)
    ]


def _sampled_markers(parsed: ParsedFile, variables: Variables) -> Iterator[tuple[str, list[Cue]]]:
    """The name and cues of each variable that has a label or a trigger code for every sample."""
    count = len(parsed.samples)
    labels = variables.get(*LABELS)
    if labels is not None and count in np.shape(labels):
        names = class_labels(labels, variables.words(*CLASSES), count)
        yield variables.name_of(*LABELS), cues_from_labels(names, parsed.rate)
    for name, value in variables.values.items():
        is_numbers = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
        if is_numbers and value.size == count and _is_marker(name):
            yield name, cues_of_values("trigger", value, parsed.rate)


def trial_starts_s(
    variables: Variables, count: int, length: int, rate: float
) -> tuple[list[float], list[str]]:
    """The time of each trial's first sample relative to its cue, and notices.

    Trials that begin before their cue may say so in a variable such as `cueAt`. Its unit is the
    first that puts every cue inside its trial of `length` samples.
    """
    at_cue = [0.0] * count
    if not (name := variables.name_matching(_CUE_TIME_NAME)):
        return at_cue, []
    values = np.ravel(variables.values[name])
    units = {"seconds": 1.0, "samples": rate, "milliseconds": 1000.0}
    if name.lower().endswith(("sample", "samples", "ms")):
        named = "milliseconds" if name.lower().endswith("ms") else "samples"
        units = {named: units[named]}
    if values.dtype.kind in "fiu" and len(values) in (1, count):
        for unit, per_second in units.items():
            cues_s = np.broadcast_to(values / per_second, count)
            if ((cues_s >= 0) & (cues_s < length / rate)).all():
                return (-cues_s).tolist(), [
                    f"{name} is read as {unit}, so the cue is {np.median(cues_s):g} s into each "
                    "trial, and times count from there."
                ]
    return at_cue, [
        f"{name} is no time within each trial, so the cue is taken to be at their start. If it "
        "is later, give the imagery's span with --trial."
    ]
