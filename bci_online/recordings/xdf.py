"""XDF files, from LabRecorder or from `bci-online record`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bci_online.arrays import FloatArray
from bci_online.eeg.units import declared_scale
from bci_online.errors import listing
from bci_online.recordings.cues import cue_name, is_trigger, trigger_cues, without_repeats
from bci_online.recordings.draft import (
    Columns,
    Draft,
    Unreadable,
    check_size,
    choose_columns,
    numbered_names,
)
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.rates import rate_from_timestamps
from bci_online.recordings.recording import Cue
from bci_online.recordings.timeline import Timeline
from bci_online.recordings.xdf_chunks import Contents, Stream, open_xdf, survey, whole_chunks

_EEG_TYPES = ("eeg", "exg")
_OWN_FORMAT = "1"  # of the <bci_online> description that `record` gives its markers


class _Signal:
    """Takes the EEG from pyxdf chunk by chunk, so that it is in memory only once."""

    def __init__(self, stream: Stream, keep: Sequence[str]) -> None:
        self.stream = stream
        names, self.columns = _columns(stream, keep)
        others = (i for i in range(len(names)) if i not in self.columns.positions)
        self.triggers = {i: names[i] for i in others if is_trigger(names[i])}
        self.samples = np.empty((stream.n_samples, len(self.columns.positions)))
        self.codes = np.empty((stream.n_samples, len(self.triggers)))
        self._count = 0

    def take(self, values: Any, stamps: FloatArray, header: Any, stream_id: int) -> tuple[Any, ...]:
        if stream_id != self.stream.id:
            return values, stamps, header
        rows = slice(self._count, self._count + len(values))
        if rows.stop > len(self.samples):  # the survey stopped at damage that pyxdf gets past
            check_size(rows.stop, self.samples.shape[1])
            room = ((0, rows.stop), (0, 0))
            self.samples, self.codes = np.pad(self.samples, room), np.pad(self.codes, room)
        self.samples[rows] = values[:, self.columns.positions]
        self.codes[rows] = values[:, list(self.triggers)]
        self._count = rows.stop
        return values[:, :0].copy(), stamps, header


def read_file(path: Path, options: ReadOptions) -> Draft:
    contents = survey(path)
    filled = [stream for stream in contents.streams if stream.n_samples or contents.is_damaged]
    eeg = _choose_stream(contents.streams, filled, options.stream)
    check_size(eeg.n_samples, eeg.n_channels, options.rate or eeg.rate or None)
    markers = [stream for stream in filled if stream is not eeg and _holds_markers(stream)]
    signal = _Signal(eeg, options.keep)
    loaded, notices = _load(path, contents, signal, markers)
    draft = _read_eeg(signal, loaded[eeg.id]["time_stamps"], options)
    draft.notices += notices
    if not eeg.is_closed:
        draft.notices.append("it is cut off, as by a crash. Whole trials are kept.")
    for stream in markers:
        stamped = _marker_cues(stream, loaded[stream.id])
        if stream.header.find("desc/bci_online") is not None:
            stamped = _own_trials(draft, stream, stamped)
        draft.cues = without_repeats(draft.place(stamped), draft.cues)
    return draft


def _choose_stream(streams: list[Stream], filled: list[Stream], wanted: str | None) -> Stream:
    signals = [stream for stream in filled if not stream.is_text]
    if wanted is not None:
        named = [s for s in signals if s.text("name").casefold() == wanted.strip().casefold()]
        found = named or [stream for stream in signals if str(stream.id) == wanted]
        if not found:
            raise Unreadable(f'no stream "{wanted}" in it has samples. It has {_list(streams)}.')
    elif any(_is_eeg(stream) for stream in streams):
        found = [stream for stream in signals if _is_eeg(stream)]
    else:
        found = [stream for stream in signals if not _holds_markers(stream)]
    if not found:
        raise Unreadable(f"it has no EEG stream with samples. Its streams: {_list(streams)}.")
    if len(found) > 1:
        raise Unreadable(
            f"several streams may be the EEG: {_list(found)}. "
            "Choose one with --stream, by name or number."
        )
    return found[0]


def _list(streams: Sequence[Stream]) -> str:
    described = (
        f'{s.id} "{s.text("name")}" ({s.text("type")}, {s.n_channels} channels, '
        f"{s.n_samples} samples)"
        for s in streams
    )
    return listing(described, most=12)


def _is_eeg(stream: Stream) -> bool:
    return stream.text("type").lower() in _EEG_TYPES and not stream.is_text


def _holds_markers(stream: Stream) -> bool:
    if _is_eeg(stream):
        return False
    is_lone_value = stream.n_channels == 1 and not stream.rate
    return stream.is_text or is_trigger(stream.text("type")) or is_lone_value


@contextmanager
def _pyxdf_errors() -> Iterator[list[logging.LogRecord]]:
    """pyxdf skips damage, and tells only its log."""
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(capacity=2**31)
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


def _load(
    path: Path, contents: Contents, signal: _Signal, markers: list[Stream]
) -> tuple[dict[int, Any], list[str]]:
    with open_xdf(path) as file, _pyxdf_errors() as errors:
        streams, _ = pyxdf.load_xdf(
            whole_chunks(file, contents),
            select_streams=[stream.id for stream in (signal.stream, *markers)],
            on_chunk=signal.take,
            dejitter_timestamps=False,  # it would smooth over every gap under 500 samples
        )
    notices = ["part of it is damaged, and is left out."] if errors else []
    return {stream["info"]["stream_id"]: stream for stream in streams}, notices


def _read_eeg(signal: _Signal, stamps: FloatArray, options: ReadOptions) -> Draft:
    stream, count = signal.stream, len(stamps)
    if count < 2 or not np.isfinite(stamps).all():
        raise Unreadable(f'stream "{stream.text("name")}" has no usable samples. Record it again.')
    timeline, stated = Timeline(stamps), options.rate or stream.rate
    rate, notices = (stated, []) if stated else rate_from_timestamps(timeline, stamps)
    scales = _scales(stream)[signal.columns.positions]
    draft = Draft(signal.samples[:count], rate, signal.columns, scales, notices=notices)
    if not _is_eeg(stream) and options.stream is None:
        draft.notices.append(f'no stream is typed as EEG; "{stream.text("name")}" is read.')
    draft.follow(timeline)
    for name, codes in zip(signal.triggers.values(), signal.codes[:count].T, strict=True):
        draft.cues = without_repeats(draft.cues, trigger_cues(codes, rate, biosemi=name == "Trig1"))
    return draft


def _columns(stream: Stream, keep: Sequence[str]) -> tuple[list[str], Columns]:
    labels = stream.channel_field("label", "name")
    numbered = zip(labels, numbered_names(len(labels)), strict=True)
    names = [label if label and labels.count(label) == 1 else number for label, number in numbered]
    kinds = [kind.lower() for kind in stream.channel_field("type")]
    typed = any(kind in _EEG_TYPES for kind in kinds)
    others = [i for i, kind in enumerate(kinds) if typed and kind and kind not in _EEG_TYPES]
    return names, choose_columns(names, keep, others)


def _scales(stream: Stream) -> FloatArray:
    """BrainAmp sends whole counts, with the microvolts of one count as a scaling factor."""
    units = stream.channel_field("unit")
    factors = stream.channel_field("scaling_factor", "scalingfactor")
    is_counts = stream.text("channel_format").startswith("int")
    scales = [
        float(factor) * (declared_scale(unit) or 1.0)
        if factor and is_counts
        else declared_scale(unit)
        for unit, factor in zip(units, factors, strict=True)
    ]
    return np.array(scales, dtype=float)


def _marker_cues(stream: Stream, loaded: dict[str, Any]) -> list[Cue]:
    labels = [label.lower() for label in stream.channel_field("label")]
    column = labels.index("markervalue") if "markervalue" in labels else 0  # Emotiv's second
    names = [cue_name(row[column]) for row in loaded["time_series"]]
    marks = zip(loaded["time_stamps"], names, [None, *names], strict=False)
    is_sampled = stream.rate > 0 and not stream.is_text  # a level, so only changes are cues
    return [
        Cue(float(stamp), 0.0, name)
        for stamp, name, before in marks
        if name and not (is_sampled and name in (before, "0"))
    ]


def _own_trials(draft: Draft, stream: Stream, marks: list[Cue]) -> list[Cue]:
    """`record` names the classes, and ends each phase of a trial with the next marker."""
    if stream.text("desc/bci_online/format") != _OWN_FORMAT:
        raise Unreadable("a newer bci-online recorded it. Upgrade bci-online.")
    classes = [(tag.text or "").strip() for tag in stream.header.findall("desc/bci_online/class")]
    draft.events = {name: name for name in classes}
    draft.rest = stream.text("desc/bci_online/rest") or None
    if marks and marks[-1].name in (*classes, draft.rest):
        draft.notices.append(f'its last trial, "{marks[-1].name}", is unfinished and is left out.')
    return [Cue(a.onset_s, max(0.0, b.onset_s - a.onset_s), a.name) for a, b in pairwise(marks)]
