"""Making a `ParsedFile` of MNE's `Raw` or `Epochs`, opened from a file or given from Python."""

import re
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import mode
from typing import Any

import mne
import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import is_auxiliary
from bci_online.eeg.markers import cue_name, is_trigger
from bci_online.eeg.selection import TAKE_BACK
from bci_online.errors import listing
from bci_online.files import encoding_of
from bci_online.recordings import graz
from bci_online.recordings.cues import UNLABELLED, trigger_cues
from bci_online.recordings.epochs import join_trials
from bci_online.recordings.from_mne import edf
from bci_online.recordings.from_mne.bci2000 import read_bci2000
from bci_online.recordings.from_mne.bids import apply_channel_table
from bci_online.recordings.from_mne.opening import (
    explain_mne_errors,
    open_recording,
    quietly,
    with_lowercase_suffix,
    with_renamed_companions,
)
from bci_online.recordings.matrices.markers import eeglab_labels
from bci_online.recordings.matrices.variables import Variables, load_variables
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import (
    Columns,
    ParsedFile,
    UnreadableFile,
    check_size,
    choose_columns,
)
from bci_online.recordings.recording import Cue
from bci_online.recordings.unnamed import HEAD_ROWS, sort_columns

_PIECE_VALUES = 2**21  # read at a time, so that the samples are in memory only once
_BYTE_FOR_BYTE = "latin-1"  # MNE then hands on the bytes of annotations unchanged
_MAYBE_EEG = ("misc", "ecog", "seeg", "dbs", "csd")  # types that count when none is "eeg"
_NEED_LOWERCASE_SUFFIX = ("EDF", "GDF", "EEGLAB", "BrainVision", "Curry", "ANT Neuro", "EGI")
# Formats that store events as annotations, and again in channels under other codes.
_EVENTS_TWICE = ("EGI", "Curry")
# MNE's warnings about a truncated file, which it goes on to read.
_CUT_OFF = re.compile(r"Invalid tag|Omitted \d+ annotation|likely truncated")


def read_file(path: Path, options: ReadOptions, kind: str) -> ParsedFile:
    with warnings.catch_warnings(record=True) as caught, quietly(), explain_mne_errors(kind, path):
        warnings.simplefilter("always")
        if kind == "BCI2000":
            return read_bci2000(path, options)
        with ExitStack() as stack:
            notices: list[str] = []
            opened = path
            if kind == "BrainVision":
                opened = stack.enter_context(with_renamed_companions(opened, notices))
            if kind in _NEED_LOWERCASE_SUFFIX:
                opened = stack.enter_context(with_lowercase_suffix(opened))
            if kind == "EDF":
                parsed = _read_edf(opened, path, options)
            else:
                source = open_recording(opened, kind)
                notices += apply_channel_table(source, path)
                parsed = _read_opened(source, opened, options, kind)
    parsed.notices += notices
    if any(_CUT_OFF.search(str(warning.message)) for warning in caught) and kind != "EDF":
        parsed.notices.append("it seems to be cut off, as by a crash. Whole trials are kept.")
    return parsed


def read_object(source: object, options: ReadOptions) -> ParsedFile:
    with mne.use_log_level("error"):
        if isinstance(source, mne.io.BaseRaw):
            return _read_raw(source, options)
        if isinstance(source, mne.BaseEpochs):
            return _read_epochs(source, options)
    raise UnreadableFile(f"it is a {type(source).__name__}. Give a path, or MNE Raw or Epochs.")


def _read_opened(source: Any, path: Path, options: ReadOptions, kind: str) -> ParsedFile:
    if isinstance(source, mne.BaseEpochs):
        if kind == "FIF":
            return _read_epochs(source, options)
        return _read_epochs(source, options, 1e-6, _events_at_zero(path, source))
    parsed = _read_signal(source, options, _volts_per_number(source, kind))
    marks = _marks(source.annotations, source.first_time)
    _add_annotations(parsed, graz.pair_end_marks(marks) if kind == "GDF" else marks)
    if kind in _EVENTS_TWICE:
        parsed.choose_markers("annotations")
    return parsed


def _events_at_zero(path: Path, epochs: Any) -> list[str] | None:
    """Label each EEGLAB epoch by its event at time 0; None if the file does not tell.

    MNE would name an epoch by all the events in it, including blinks and responses.
    """
    variables = load_variables(path)
    variables = Variables(variables.struct("EEG") or variables.values)
    zero = -float(epochs.tmin) * epochs.info["sfreq"]
    labels = eeglab_labels(variables, len(epochs.events), len(epochs.times), zero)
    return labels if labels and set(labels) != {UNLABELLED} else None


def _read_edf(path: Path, original: Path, options: ReadOptions) -> ParsedFile:
    """Read EDF or BDF. `path` may be a link to `original`, with a suffix that MNE accepts."""
    layout = edf.read_layout(path)
    notices = edf.check_length(path, layout)
    off_rate, options = _signals_at_other_rates(layout, options)
    is_bdf = layout.sample_bytes == 3
    # In EDF, MNE rounds a scaled stimulus channel down, which turns 1.9999 into cue 1.
    settings = {"exclude": off_rate, "stim_channel": "auto" if is_bdf else None}
    raw = mne.io.read_raw(path, **settings, encoding=_BYTE_FOR_BYTE)
    notices += apply_channel_table(raw, original, off_rate)
    parsed = _read_signal(raw, options, _volts_per_number(raw, "EDF"))
    parsed.columns = replace(parsed.columns, ignored=(*parsed.columns.ignored, *off_rate))
    parsed.notices += notices
    if off_rate:
        parsed.notices.append(f"{listing(off_rate)}: left out, for another rate than the EEG's.")
    if layout.is_discontinuous:  # MNE closes the gaps, but leaves the annotations where they were
        parsed.set_timeline(edf.record_timeline(path, layout, raw.n_times, parsed.rate))
        annotations = mne.read_annotations(path, encoding=_BYTE_FOR_BYTE)
        _add_annotations(parsed, parsed.place(_edf_marks(annotations, 0.0)))
    else:
        _add_annotations(parsed, _edf_marks(raw.annotations, raw.first_time))
    return parsed


def _edf_marks(annotations: Any, first_s: float) -> list[Cue]:
    """The annotations, in a detected encoding: EDF+ asks for UTF-8, but many use a code page."""
    texts = [text.encode(_BYTE_FOR_BYTE) for text in annotations.description]
    if (encoding := encoding_of(b"\n".join(dict.fromkeys(texts)))) is None:
        raise UnreadableFile("its annotations are not text, so it is damaged. Export it again.")
    marks = zip(_marks(annotations, first_s), texts, strict=True)
    return [replace(mark, name=cue_name(text.decode(encoding, "replace"))) for mark, text in marks]


def _signals_at_other_rates(
    layout: edf.EdfLayout, options: ReadOptions
) -> tuple[list[str], ReadOptions]:
    """The signals whose rate is not the EEG's, and the options adjusted to leaving them out.

    MNE would otherwise resample every signal to the rate of the fastest.
    """
    counts = [layout.samples_per_record[i] for i in layout.signals]
    names = list(layout.signals.values())
    numbered = [name if names.count(name) == 1 else f"{name}-{i}" for i, name in enumerate(names)]
    columns = choose_columns(numbered, options.keep, (), options.channel_names)
    eeg_count = mode(counts[i] for i in columns.positions)
    off_rate = [name for name, count in zip(names, counts, strict=True) if count != eeg_count]
    if off_rate and options.channel_names is not None:
        given = (
            name if i in columns.positions or is_trigger(name) else ""
            for i, name in enumerate(columns.names)
            if counts[i] == eeg_count
        )
        options = replace(options, channel_names=tuple(given))
    return off_rate, options


def _volts_per_number(raw: Any, kind: str) -> FloatArray | float:
    """The factor that MNE applies to the file's numbers. We undo it, as the unit may be wrong."""
    if kind in ("EDF", "GDF"):
        return np.array(raw._raw_extras[0]["units"], dtype=float)  # MNE has no public way
    if kind == "Curry":
        return np.array(raw._cals, dtype=float)
    if kind == "BrainVision":
        return np.array([channel["range"] for channel in raw.info["chs"]], dtype=float)
    return 1e-6 if kind in ("EEGLAB", "ANT Neuro") else 1.0


def _read_raw(raw: Any, options: ReadOptions) -> ParsedFile:
    parsed = _read_signal(raw, options, 1.0)
    _add_annotations(parsed, _marks(raw.annotations, raw.first_time))
    return parsed


def _read_signal(
    raw: Any, options: ReadOptions, volts_per_number: FloatArray | float
) -> ParsedFile:
    """Read the EEG in the file's own numbers, and the cues of any stimulus channel."""
    all_gains = np.broadcast_to(volts_per_number, len(raw.ch_names))
    names, ruled_out = _names_and_ruled_out(raw, options)
    # Columns are compared in microvolts, whatever their units. One without a unit stays as it is.
    to_uv = np.where(all_gains == 1, 1, 1e6)
    columns, triggers = sort_columns(
        names,
        options,
        ruled_out,
        lambda: raw.get_data(stop=min(HEAD_ROWS, raw.n_times)).T * to_uv,
        lambda positions: raw.get_data(positions).T / all_gains[positions],
    )
    rate = float(raw.info["sfreq"])
    width = len(columns.positions)
    check_size(int(raw.n_times), width, rate)
    triggers += _trigger_positions(raw, columns)
    picks = [*columns.positions, *triggers]
    gains = all_gains[picks]
    samples, codes = np.empty((raw.n_times, width)), np.empty((raw.n_times, len(triggers)))
    step = _PIECE_VALUES // len(raw.ch_names) // 10 * 10 or 10  # NEDF is read in whole fives
    for start in range(0, raw.n_times, step):
        piece = raw.get_data(picks, start, min(start + step, raw.n_times)).T / gains
        samples[start : start + step], codes[start : start + step] = np.hsplit(piece, [width])
    parsed = ParsedFile(
        samples,
        rate,
        columns,
        gains[:width] * 1e6,
        notices=_left_out_notices(raw, ruled_out, columns),
    )
    for position, values in zip(triggers, codes.T, strict=True):
        cues = trigger_cues(values, rate, biosemi=raw.ch_names[position] == "Status")
        parsed.add_markers(columns.names[position], cues)
    return parsed


def _trigger_positions(raw: Any, columns: Columns) -> list[int]:
    kinds = raw.get_channel_types()
    for combined in ("STI101", "STI 014"):  # MEG systems also store each bit of these alone
        if combined in raw.ch_names:
            return [raw.ch_names.index(combined)]
    return [
        i
        for i, name in enumerate(columns.names)
        if (kinds[i] == "stim" or is_trigger(name)) and i not in columns.positions
    ]


def _read_epochs(
    epochs: Any,
    options: ReadOptions,
    volts_per_number: float = 1.0,
    labels: list[str] | None = None,
) -> ParsedFile:
    names, ruled_out = _names_and_ruled_out(epochs, options)
    columns = choose_columns(names, options.keep, ruled_out, options.channel_names)
    rate = float(epochs.info["sfreq"])
    check_size(len(epochs.events) * len(epochs.times), len(columns.positions), rate)
    loaded = epochs if epochs.preload else epochs.copy().load_data()  # loading drops bad trials
    classes = {code: _epoch_name(name) for name, code in loaded.event_id.items()}
    labels = labels or [classes[code] for code in loaded.events[:, 2]]
    parsed = join_trials(loaded.get_data(copy=False), labels, columns, rate, float(loaded.tmin))
    parsed.samples /= volts_per_number
    parsed.scale = volts_per_number * 1e6
    parsed.notices += _left_out_notices(epochs, ruled_out, columns)
    return parsed


def _epoch_name(name: str) -> str:
    """An epoch's name without repeats, since MNE joins all of an EEGLAB epoch's events into it."""
    return cue_name("/".join(dict.fromkeys(name.removeprefix("Comment/").split("/"))))


def _names_and_ruled_out(source: Any, options: ReadOptions) -> tuple[list[str], list[int]]:
    """The channels' names, and the positions that their type or a mark of "bad" rules out."""
    names, kinds, bads = source.ch_names, source.get_channel_types(), source.info["bads"]
    wanted = ("eeg",) if "eeg" in kinds else _MAYBE_EEG
    ruled_out = [i for i, kind in enumerate(kinds) if kind not in wanted or names[i] in bads]
    return graz.complete_names(names, options.keep), ruled_out


def _left_out_notices(source: Any, ruled_out: Sequence[int], columns: Columns) -> list[str]:
    """Notices for the channels that a mark or a type rules out, where their names do not."""
    by_reason: dict[str, list[str]] = {}
    kinds = source.get_channel_types()
    for position in ruled_out:
        name = source.ch_names[position]
        is_bad = name in source.info["bads"]
        if position not in columns.positions and (is_bad or not is_auxiliary(name)):
            reason = "marked as bad" if is_bad else f"typed as {kinds[position].upper()}"
            by_reason.setdefault(reason, []).append(name)
    return [
        f"{listing(names, 40)}: left out, {why}. {TAKE_BACK}" for why, names in by_reason.items()
    ]


def _marks(annotations: Any, first_s: float) -> list[Cue]:
    rows = zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    return [
        Cue(float(onset - first_s), float(np.nan_to_num(duration)), cue_name(text))
        for onset, duration, text in rows
    ]


def _add_annotations(parsed: ParsedFile, marks: Sequence[Cue]) -> None:
    """Add annotations as the first source of cues, so that a trigger that repeats one gives way."""
    # Several formats cannot store an instant, and give it the length of one sample.
    timed = (m if m.duration_s * parsed.rate > 1.5 else replace(m, duration_s=0.0) for m in marks)
    cues = [
        replace(cue, name=cue.name.removeprefix("Comment/"))
        for cue in parsed.take_breaks_and_bad_spans(timed)
    ]
    triggers = [*parsed.marker_sources]
    parsed.cues = []
    parsed.repeat_notices = []
    parsed.add_markers("annotations", cues)
    for source in triggers:
        parsed.take_cues(source.name, source.cues)
