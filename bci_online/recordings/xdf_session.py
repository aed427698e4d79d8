"""A fast reader for the XDF files that bci-online writes: cues, messages and, if wanted, EEG.

pyxdf decodes one sample at a time, which for a whole study takes many minutes. Our writer stamps
every sample and keeps to one clock, so here many chunks are decoded as one array.
"""

import io
import json
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.eeg.columns import typed_as_other
from bci_online.eeg.markers import SOURCE_PREFIX
from bci_online.recordings.finish import to_recording
from bci_online.recordings.parsed_file import Columns, ParsedFile, choose_columns
from bci_online.recordings.read import read_recording
from bci_online.recordings.recording import Recording
from bci_online.recordings.refusals import explain_read_errors
from bci_online.recordings.timeline import SampleClock
from bci_online.recordings.unnamed import doubtful_columns
from bci_online.recordings.xdf_chunks import XdfStream, scan_xdf, valid_chunks
from bci_online.recordings.xdf_markers import add_marker_streams

_HEADER, _SAMPLES, _CLOCK_OFFSET = 2, 3, 4  # chunk tags
_EEG = 1  # the stream that our writer declares first
_STAMP_BYTES = 8
_VALUE_TYPES = {"float32": "<f4", "double64": "<f8"}
_BATCH_BYTES = 2**19


class _UnexpectedLayout(Exception):
    """The file is damaged, or another program wrote it."""


@dataclass
class SessionFile:
    """A file that bci-online recorded. Its `recording` is built only when it is first used."""

    rate: float
    duration_s: float
    # Pairs of a time in seconds and a message, in the order written.
    messages: list[tuple[float, dict[str, Any]]]
    _make_recording: Callable[[], Recording]

    @cached_property
    def recording(self) -> Recording:
        """As `read_recording` gives it, but with no channels unless the signal was asked for."""
        return self._make_recording()


def read_session_file(path: Path, *, with_signal: bool) -> SessionFile | None:
    """Read the file, or return None if it was cut off before its first samples.

    A file that this reader cannot follow goes to `read_recording`, and then has no messages. Raises
    InputError if it is unusable.
    """
    with explain_read_errors(path):
        with suppress(_UnexpectedLayout), io.BufferedReader(io.FileIO(path), _BATCH_BYTES) as file:
            return _SessionParser(file, with_signal).session_file(path)
        xdf_index = scan_xdf(path)
        with suppress(_UnexpectedLayout), path.open("rb") as file:
            return _SessionParser(valid_chunks(file, xdf_index), with_signal).session_file(path)
    recording = read_recording(path)
    return SessionFile(
        recording.rate, len(recording.samples) / recording.rate, [], lambda: recording
    )


def _chunks(file: io.BufferedIOBase) -> Iterator[tuple[int, int, bytes]]:
    """Each chunk's tag, its stream's id, and its whole body, which begins with those two."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if file.read(4) != b"XDF:":
        raise _UnexpectedLayout
    while width := file.read(1):
        length = int.from_bytes(file.read(width[0]), "little")
        if width not in b"\x01\x04\x08" or not 6 <= length <= size:
            raise _UnexpectedLayout
        if len(body := file.read(length)) < length:
            raise _UnexpectedLayout
        tag, stream = struct.unpack_from("<HI", body)
        yield tag, stream, body


class _SessionParser:
    """Decodes a file in one pass. Raises _UnexpectedLayout at anything that we do not write."""

    def __init__(self, file: io.BufferedIOBase, with_signal: bool) -> None:
        self._with_signal = with_signal
        self._headers: dict[int, XdfStream] = {}
        self._markers: dict[int, list[tuple[float, list[str]]]] = defaultdict(list)
        self._stamps: list[FloatArray] = []
        self._values: list[FloatArray] = []
        batch = bytearray()
        try:
            for tag, stream, body in _chunks(file):
                if tag == _SAMPLES and stream == _EEG:
                    batch += body[7 + body[6] :]  # after the tag, the id and the sample count
                    if len(batch) >= _BATCH_BYTES:
                        self._decode_samples(batch)
                        batch = bytearray()
                elif tag == _SAMPLES:
                    self._decode_marker(self._headers[stream], body)
                elif tag == _HEADER:
                    self._headers[stream] = XdfStream(stream, ElementTree.fromstring(body[6:]))
                elif tag == _CLOCK_OFFSET and any(body[-8:]):
                    raise _UnexpectedLayout
            self._decode_samples(batch)
        except (LookupError, ValueError, struct.error, ElementTree.ParseError) as error:
            raise _UnexpectedLayout from error

    def session_file(self, path: Path) -> SessionFile | None:
        eeg = self._headers[_EEG]
        stamps = np.concatenate(self._stamps)
        if len(stamps) < 2:
            return None
        markers = [marker for _, markers in sorted(self._markers.items()) for marker in markers]
        onsets_s = np.searchsorted(stamps, [stamp for stamp, _ in markers]) / eeg.rate
        messages = [
            (onset_s, message)
            for onset_s, (_, texts) in zip(onsets_s.tolist(), markers, strict=True)
            if (message := _message(texts))
        ]
        make_recording = partial(self._recording, path, stamps)
        return SessionFile(eeg.rate, len(stamps) / eeg.rate, messages, make_recording)

    def _recording(self, path: Path, stamps: FloatArray) -> Recording:
        eeg = self._headers[_EEG]
        described = eeg.columns()
        columns = Columns([], (), (), ())
        samples = np.empty((len(stamps), 0))
        if self._with_signal:
            names = [column.label for column in described]
            not_eeg = typed_as_other(described)
            # The general reader has the rules for columns whose names do not say what they are.
            if len(set(names) - {""}) < len(names) or doubtful_columns(names, not_eeg):
                return read_recording(path)
            columns = choose_columns(names, (), not_eeg)
            is_all_eeg = len(columns.positions) == len(names)
            batches = [
                batch if is_all_eeg else batch[:, columns.positions] for batch in self._values
            ]
            samples = np.concatenate(batches, dtype=float)
        scales = np.array([described[i].microvolts for i in columns.positions], dtype=float)
        parsed = ParsedFile(samples, eeg.rate, columns, scales)
        parsed.set_timeline(SampleClock(stamps, eeg.rate, is_stream=True))
        streams = [
            (self._headers[stream], _as_pyxdf_gives(markers))
            for stream, markers in sorted(self._markers.items())
            if self._headers[stream].text("desc/bci_online/holds") != "messages"
        ]
        add_marker_streams(parsed, streams, None)
        return to_recording(parsed, None, path.name, "")

    def _decode_samples(self, batch: bytearray) -> None:
        eeg = self._headers[_EEG]
        values = _VALUE_TYPES[eeg.text("channel_format")], (eeg.n_channels,)
        rows = np.frombuffer(batch, [("size", "u1"), ("stamp", "<f8"), ("values", *values)])
        stamps = rows["stamp"].copy()
        if not (eeg.rate and (rows["size"] == _STAMP_BYTES).all() and np.isfinite(stamps).all()):
            raise _UnexpectedLayout
        self._stamps.append(stamps)
        if self._with_signal:
            self._values.append(rows["values"])

    def _decode_marker(self, stream: XdfStream, body: bytes) -> None:
        # Our writer puts one stamped sample in each chunk of markers.
        if not stream.is_text or body[6:9] != bytes([1, 1, _STAMP_BYTES]):
            raise _UnexpectedLayout
        # Before format 3 a message is a second column beside its short marker.
        texts = []
        offset = 9 + _STAMP_BYTES
        while offset < len(body):
            start = offset + 1 + body[offset]
            offset = start + int.from_bytes(body[offset + 1 : start], "little")
            texts.append(body[start:offset].decode(errors="replace"))
        if offset != len(body):
            raise _UnexpectedLayout
        (stamp,) = struct.unpack_from("<d", body, 9)
        self._markers[stream.id].append((stamp, texts))


def _as_pyxdf_gives(markers: list[tuple[float, list[str]]]) -> dict[str, Any]:
    stamps, rows = zip(*markers, strict=True)
    return {"time_stamps": np.array(stamps), "time_series": rows}


def _message(texts: list[str]) -> dict[str, Any] | None:
    """The JSON message in a marker's columns, if it holds one.

    Another program's marker may be JSON too, but it is a single column that has SOURCE_PREFIX.
    """
    text = texts[-1].removeprefix(SOURCE_PREFIX) if len(texts) > 1 else texts[0]
    with suppress(ValueError):
        return json.loads(text) if text.startswith("{") else None
    return None


def read_messages(path: Path, recording: Recording) -> Iterator[tuple[float, dict[str, Any]]]:
    """Each message with its time in `recording`, which may have been read at another rate."""
    if file := read_session_file(path, with_signal=False):
        stretch = file.rate / recording.rate
        yield from ((onset_s * stretch, message) for onset_s, message in file.messages)
