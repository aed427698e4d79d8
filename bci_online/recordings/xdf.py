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
from bci_online.recordings.xdf_chunks import XdfIndex, XdfStream, open_xdf, scan_xdf, valid_chunks
from bci_online.recordings.xdf_markers import add_marker_streams, finished_trials

_ROWS_MOVED_AT_ONCE = 1024


class _EegCollector:
    """Takes the EEG stream from pyxdf chunk by chunk, so that it is in memory only once.

    After `finish`, `samples` holds the EEG columns, and `codes` the columns listed in `triggers`.
    """

    def __init__(self, stream: XdfStream, options: ReadOptions) -> None:
        self.stream = stream
        self._options = options
        described = stream.columns()
        labels = [column.label for column in described]
        numbered = zip(labels, numbered_names(len(labels)), strict=True)
        self._names = [
            name if name and labels.count(name) == 1 else fallback for name, fallback in numbered
        ]
        self._not_eeg = typed_as_other(described)
        # If some name leaves its column in doubt, store every column, and let the values decide.
        self._needs_values = bool(doubtful_columns(self._names, self._not_eeg))
        self._stored = [*range(len(labels))]
        self.triggers: list[int] = []
        if not self._needs_values:
            given = options.channel_names
            self.columns = choose_columns(self._names, options.keep, self._not_eeg, given)
            self._stored = self.columns.positions
            self.triggers = self._named_triggers()
        self.samples = np.empty((stream.n_samples, len(self._stored)))
        self.codes = np.empty((stream.n_samples, len(self.triggers)))
        self._n_samples = 0

    def on_chunk(
        self, values: Any, stamps: FloatArray, header: Any, stream_id: int
    ) -> tuple[Any, ...]:
        """pyxdf's callback. Stores a chunk of EEG, and gives pyxdf back only its stamps to keep."""
        if stream_id != self.stream.id:
            return values, stamps, header
        rows = slice(self._n_samples, self._n_samples + len(values))
        stores_all = len(self._stored) == values.shape[1]
        self.samples[rows] = values if stores_all else values[:, self._stored]
        self.codes[rows] = values[:, self.triggers]
        self._n_samples = rows.stop
        return values[:, :0].copy(), stamps, header

    def finish(self, count: int) -> None:
        """Trim to the `count` samples that were read, and sort any columns that were in doubt."""
        self.samples, self.codes = self.samples[:count], self.codes[:count]
        if not self._needs_values:
            return
        all_columns = self.samples
        self.columns, unnamed_triggers = sort_columns(
            self._names,
            self._options,
            self._not_eeg,
            lambda: all_columns[:HEAD_ROWS],
            lambda positions: all_columns[:, positions],
        )
        self.triggers = sorted({*unnamed_triggers, *self._named_triggers()})
        self.codes = all_columns[:, self.triggers]
        if self.columns.positions != self._stored:
            self.samples = _keep_columns(all_columns, self.columns.positions)

    def _named_triggers(self) -> list[int]:
        named = enumerate(self.columns.names)
        return [i for i, name in named if i not in self.columns.positions and is_trigger(name)]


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
    xdf_index = scan_xdf(path)
    filled = [stream for stream in xdf_index.streams if stream.n_samples]
    eeg = _choose_stream(xdf_index.streams, filled, options.stream)
    check_size(eeg.n_samples, eeg.n_channels, options.rate or eeg.rate or None)
    markers = [stream for stream in filled if stream is not eeg and _holds_markers(stream)]
    collector = _EegCollector(eeg, options)
    loaded, notices = _load(path, xdf_index, collector, markers)
    stamps = loaded[eeg.id]["time_stamps"]
    parsed = _parse_eeg(collector, stamps, options)
    parsed.notices += notices
    if not eeg.is_closed:
        parsed.notices.append(CUT_OFF)
    add_marker_streams(parsed, [(stream, loaded[stream.id]) for stream in markers], options.markers)
    # A cue that came by both routes keeps the marker stream's name and length.
    for position, codes in zip(collector.triggers, collector.codes.T, strict=True):
        name = collector.columns.names[position]
        parsed.add_markers(name, trigger_cues(codes, parsed.rate, biosemi=name == "Trig1"))
    return parsed


def count_trials(path: Path) -> Counter[str]:
    """The finished trials of a file that we recorded, by cue, without reading its signal.

    This goes through pyxdf as `read_file` does, since the fast reader of `xdf_session` gives up
    on a damaged marker. An unreadable file has no trials; the learner reports what is wrong.
    """
    with suppress(OSError, ValueError, KeyError, ParseError):
        xdf_index = scan_xdf(path)
        markers = [stream for stream in xdf_index.streams[1:] if _holds_markers(stream)]
        with open_xdf(path) as file:
            loaded, _ = pyxdf.load_xdf(
                valid_chunks(file, xdf_index), select_streams=[stream.id for stream in markers]
            )
        by_id = {stream["info"]["stream_id"]: stream for stream in loaded}
        return Counter(finished_trials([(stream, by_id[stream.id]) for stream in markers]))
    return Counter()


def _choose_stream(
    streams: list[XdfStream], filled: list[XdfStream], wanted: str | None
) -> XdfStream:
    """The stream that --stream names, or else the only one that can be the EEG.

    `filled` are those of `streams` that have samples.
    """
    signals = [stream for stream in filled if not stream.is_text]
    if wanted is not None:
        named = [s for s in signals if s.text("name").casefold() == wanted.strip().casefold()]
        candidates = named or [stream for stream in signals if str(stream.id) == wanted]
        if not candidates:
            raise UnreadableFile(
                f'no stream "{wanted}" in it has samples. It has {_describe_streams(streams)}.'
            )
    elif any(_is_eeg(stream) for stream in streams):
        candidates = [stream for stream in signals if _is_eeg(stream)]
    else:
        others = [stream for stream in signals if not _holds_markers(stream)]
        candidates = [stream for stream in others if may_be_eeg_type(stream.text("type"))] or others
    if not candidates:
        raise UnreadableFile(
            f"it has no EEG stream with samples. Its streams: {_describe_streams(streams)}."
        )
    if len(candidates) > 1:
        raise UnreadableFile(
            f"several streams may be the EEG: {_describe_streams(candidates)}.",
            "Choose one with --stream, by name or number.",
        )
    return candidates[0]


def _describe_streams(streams: Sequence[XdfStream]) -> str:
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
    """Collect the errors that pyxdf logs, since it skips damage without raising."""
    logger = logging.getLogger("pyxdf")
    handler = BufferingHandler(capacity=2**31)
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


def _load(
    path: Path, xdf_index: XdfIndex, collector: _EegCollector, markers: list[XdfStream]
) -> tuple[dict[int, Any], list[str]]:
    """The EEG and marker streams as pyxdf gives them, by id, and a notice of any damage."""
    with open_xdf(path) as file, _pyxdf_errors() as errors:
        streams, _ = pyxdf.load_xdf(
            valid_chunks(file, xdf_index),
            select_streams=[stream.id for stream in (collector.stream, *markers)],
            on_chunk=collector.on_chunk,
            dejitter_timestamps=False,  # it would smooth over every gap under 500 samples
        )
    notices = ["part of it is damaged, and is left out."] if errors or xdf_index.is_damaged else []
    return {stream["info"]["stream_id"]: stream for stream in streams}, notices


def _parse_eeg(collector: _EegCollector, stamps: FloatArray, options: ReadOptions) -> ParsedFile:
    stream = collector.stream
    count = len(stamps)
    if count < 2 or not np.isfinite(stamps).all():
        raise UnreadableFile(
            f'stream "{stream.text("name")}" has no usable samples. Record it again.'
        )
    collector.finish(count)
    stated = options.rate or stream.rate
    timeline = SampleClock(stamps, stated or None, is_stream=True)
    rate, notices = (stated, []) if stated else rate_from_timestamps(timeline, stamps)
    scales = np.array([column.microvolts for column in stream.columns()], dtype=float)
    parsed = ParsedFile(
        collector.samples,
        rate,
        collector.columns,
        scales[collector.columns.positions],
        notices=notices,
    )
    if not _is_eeg(stream) and options.stream is None:
        parsed.notices.append(f'no stream is typed as EEG; "{stream.text("name")}" is read.')
    parsed.set_timeline(timeline)
    return parsed
