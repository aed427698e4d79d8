"""XDF files, from LabRecorder or from `bci-online record`."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pyxdf

from bci_online.arrays import FloatArray
from bci_online.eeg.columns import is_eeg_type, may_be_eeg_type, typed_as_other
from bci_online.eeg.markers import is_trigger
from bci_online.errors import listing
from bci_online.recordings.cues import trigger_cues
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import (
    CUT_OFF,
    ParsedFile,
    UnreadableFile,
    check_size,
    choose_columns,
    numbered_names,
)
from bci_online.recordings.rates import rate_from_timestamps
from bci_online.recordings.timeline import SampleClock
from bci_online.recordings.unnamed import HEAD_ROWS, doubtful_columns, sort_columns
from bci_online.recordings.xdf_chunks import Contents, XdfStream, open_xdf, survey, whole_chunks
from bci_online.recordings.xdf_markers import add_marker_streams, finished_trials

_ROWS_MOVED_AT_ONCE = 1024


class _Signal:
    """Takes the EEG from pyxdf chunk by chunk, so that it is in memory only once."""

    def __init__(self, stream: XdfStream, options: ReadOptions) -> None:
        self.stream, self._options = stream, options
        described = stream.columns()
        labels = [column.label for column in described]
        numbered = zip(labels, numbered_names(len(labels)), strict=True)
        self._names = [name if name and labels.count(name) == 1 else n for name, n in numbered]
        self._not_eeg = typed_as_other(described)
        # Where a name says nothing, every column is taken, and their values decide.
        self._is_in_doubt = bool(doubtful_columns(self._names, self._not_eeg))
        self._taken = [*range(len(labels))]
        self.triggers: list[int] = []
        if not self._is_in_doubt:
            given = options.channel_names
            self.columns = choose_columns(self._names, options.keep, self._not_eeg, given)
            self._taken, self.triggers = self.columns.positions, self._named_triggers()
        self.samples = np.empty((stream.n_samples, len(self._taken)))
        self.codes = np.empty((stream.n_samples, len(self.triggers)))
        self._count = 0

    def take(self, values: Any, stamps: FloatArray, header: Any, stream_id: int) -> tuple[Any, ...]:
        if stream_id != self.stream.id:
            return values, stamps, header
        rows = slice(self._count, self._count + len(values))
        is_whole = len(self._taken) == values.shape[1]
        self.samples[rows] = values if is_whole else values[:, self._taken]
        self.codes[rows] = values[:, self.triggers]
        self._count = rows.stop
        return values[:, :0].copy(), stamps, header

    def end(self, count: int) -> None:
        self.samples, self.codes = self.samples[:count], self.codes[:count]
        if not self._is_in_doubt:
            return
        every = self.samples
        self.columns, found = sort_columns(
            self._names,
            self._options,
            self._not_eeg,
            lambda: every[:HEAD_ROWS],
            lambda some: every[:, some],
        )
        self.triggers = sorted({*found, *self._named_triggers()})
        self.codes = every[:, self.triggers]
        if self.columns.positions != self._taken:
            self.samples = _keep_columns(every, self.columns.positions)

    def _named_triggers(self) -> list[int]:
        named = enumerate(self.columns.names)
        return [at for at, name in named if at not in self.columns.positions and is_trigger(name)]


def _keep_columns(samples: FloatArray, positions: list[int]) -> FloatArray:
    """`samples[:, positions]`, made in the memory of `samples`, which it overwrites."""
    shape = len(samples), len(positions)
    if 2 * len(positions) < samples.shape[1]:  # a copy is small, and lets the large array go
        return samples[:, positions]
    kept = samples.reshape(-1)[: shape[0] * shape[1]].reshape(shape)
    # The new rows are shorter than the old ones, so none lands on a row that is still to be moved.
    for start in range(0, len(samples), _ROWS_MOVED_AT_ONCE):
        rows = slice(start, start + _ROWS_MOVED_AT_ONCE)
        kept[rows] = samples[rows, positions]
    return kept


def read_file(path: Path, options: ReadOptions) -> ParsedFile:
    contents = survey(path)
    filled = [stream for stream in contents.streams if stream.n_samples]
    eeg = _choose_stream(contents.streams, filled, options.stream)
    check_size(eeg.n_samples, eeg.n_channels, options.rate or eeg.rate or None)
    markers = [stream for stream in filled if stream is not eeg and _holds_markers(stream)]
    signal = _Signal(eeg, options)
    loaded, notices = _load(path, contents, signal, markers)
    stamps = loaded[eeg.id]["time_stamps"]
    parsed = _read_eeg(signal, stamps, options)
    parsed.notices += notices
    if not eeg.is_closed:
        parsed.notices.append(CUT_OFF)
    add_marker_streams(parsed, [(s, loaded[s.id]) for s in markers], options.markers)
    # A cue that came by both routes keeps the marker stream's name and length.
    for at, codes in zip(signal.triggers, signal.codes.T, strict=True):
        name = signal.columns.names[at]
        parsed.add_markers(name, trigger_cues(codes, parsed.rate, biosemi=name == "Trig1"))
    return parsed


def count_trials(path: Path) -> Counter[str]:
    """The finished trials of a file that we recorded, by cue, without reading its signal."""
    with suppress(OSError, ValueError, ParseError):  # the learner says what is wrong with it
        contents = survey(path)
        markers = [stream for stream in contents.streams[1:] if _holds_markers(stream)]
        with open_xdf(path) as file:
            loaded, _ = pyxdf.load_xdf(
                whole_chunks(file, contents), select_streams=[stream.id for stream in markers]
            )
        by_id = {stream["info"]["stream_id"]: stream for stream in loaded}
        return Counter(finished_trials([(stream, by_id[stream.id]) for stream in markers]))
    return Counter()


def _choose_stream(
    streams: list[XdfStream], filled: list[XdfStream], wanted: str | None
) -> XdfStream:
    signals = [stream for stream in filled if not stream.is_text]
    if wanted is not None:
        named = [s for s in signals if s.text("name").casefold() == wanted.strip().casefold()]
        found = named or [stream for stream in signals if str(stream.id) == wanted]
        if not found:
            raise UnreadableFile(
                f'no stream "{wanted}" in it has samples. It has {_list(streams)}.'
            )
    elif any(_is_eeg(stream) for stream in streams):
        found = [stream for stream in signals if _is_eeg(stream)]
    else:
        found = [stream for stream in signals if not _holds_markers(stream)]
        found = [stream for stream in found if may_be_eeg_type(stream.text("type"))] or found
    if not found:
        raise UnreadableFile(f"it has no EEG stream with samples. Its streams: {_list(streams)}.")
    if len(found) > 1:
        raise UnreadableFile(
            f"several streams may be the EEG: {_list(found)}.",
            "Choose one with --stream, by name or number.",
        )
    return found[0]


def _list(streams: Sequence[XdfStream]) -> str:
    described = (
        f'{s.id} "{s.text("name")}" ({s.text("type")}, {s.n_channels} channels, '
        f"{s.n_samples} samples)"
        for s in streams
    )
    return listing(described, most=12)


def _is_eeg(stream: XdfStream) -> bool:
    return is_eeg_type(stream.text("type")) and not stream.is_text


def _holds_markers(stream: XdfStream) -> bool:
    if _is_eeg(stream) or stream.text("desc/bci_online/holds") == "messages":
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
    path: Path, contents: Contents, signal: _Signal, markers: list[XdfStream]
) -> tuple[dict[int, Any], list[str]]:
    with open_xdf(path) as file, _pyxdf_errors() as errors:
        streams, _ = pyxdf.load_xdf(
            whole_chunks(file, contents),
            select_streams=[stream.id for stream in (signal.stream, *markers)],
            on_chunk=signal.take,
            dejitter_timestamps=False,  # it would smooth over every gap under 500 samples
        )
    notices = ["part of it is damaged, and is left out."] if errors or contents.is_damaged else []
    return {stream["info"]["stream_id"]: stream for stream in streams}, notices


def _read_eeg(signal: _Signal, stamps: FloatArray, options: ReadOptions) -> ParsedFile:
    stream, count = signal.stream, len(stamps)
    if count < 2 or not np.isfinite(stamps).all():
        raise UnreadableFile(
            f'stream "{stream.text("name")}" has no usable samples. Record it again.'
        )
    signal.end(count)
    stated = options.rate or stream.rate
    timeline = SampleClock(stamps, stated or None, is_stream=True)
    rate, notices = (stated, []) if stated else rate_from_timestamps(timeline, stamps)
    scales = np.array([column.microvolts for column in stream.columns()], dtype=float)
    parsed = ParsedFile(
        signal.samples, rate, signal.columns, scales[signal.columns.positions], notices=notices
    )
    if not _is_eeg(stream) and options.stream is None:
        parsed.notices.append(f'no stream is typed as EEG; "{stream.text("name")}" is read.')
    parsed.follow(timeline)
    return parsed
