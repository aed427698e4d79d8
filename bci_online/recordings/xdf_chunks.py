"""A quick scan of an XDF file that finds its streams, their sizes, and any damaged chunks.

An XDF file is a sequence of chunks. Each begins with its length (a byte that says 1, 4 or 8, then
that many bytes), a two-byte tag for its kind and, for most kinds, the id of its stream.
"""

import gzip
import io
import re
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from bci_online.eeg.columns import Column
from bci_online.recordings.parsed_file import UnreadableFile

_MAGIC = b"XDF:"
_HEADER, _SAMPLES, _FOOTER = 2, 3, 6  # chunk tags
_FIXED_LENGTHS = {4: 22, 5: 18}  # of a clock offset and of a boundary, by tag
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8}
_STAMP_BYTES = 8
_HEAD_BYTES = 15  # a tag, a stream's id, and a count of samples
_LONGEST_HEADER = 2**24
_SCAN_BYTES = 2**20


@dataclass
class XdfStream:
    """One stream of an XDF file: its XML header, and what a scan has counted of it."""

    id: int
    header: ElementTree.Element
    n_samples: int = 0
    is_closed: bool = False  # it has a footer, so its recorder ended in order

    def text(self, tag: str) -> str:
        """The text of the header's element at this path; empty if there is none."""
        return (self.header.findtext(tag) or "").strip()

    def columns(self) -> list[Column]:
        channels = self.header.findall("desc/channels/channel")
        if len(channels) != self.n_channels:  # nothing says which column each one describes
            return [Column()] * self.n_channels
        is_integer = self.text("channel_format").startswith("int")
        return [Column.described(channel.findtext, is_integer=is_integer) for channel in channels]

    @property
    def n_channels(self) -> int:
        return int(self.text("channel_count"))

    @property
    def rate(self) -> float:
        return float(self.text("nominal_srate").replace(",", "."))

    @property
    def is_text(self) -> bool:
        return self.text("channel_format") == "string"


@dataclass
class XdfIndex:
    """The result of `scan_xdf`: a file's streams, and the parts of the file that can be read."""

    streams: list[XdfStream] = field(default_factory=list)
    # Byte ranges, with a corrected length field before any chunk whose length was wrong. None if
    # the whole file is valid.
    valid_parts: list[range | bytes] | None = None
    is_damaged: bool = False  # something between whole chunks is left out


class _Chunk(NamedTuple):
    """The first fields of a chunk, and its place in the file."""

    tag: int
    stream_id: int
    head: bytes  # what follows the stream's id: all of a header, the start of anything else
    body_start: int  # the offset of its tag in the file
    stop: int

    @property
    def n_samples(self) -> int:
        return int.from_bytes(self.head[1 : 1 + self.head[0]], "little")


class _SplicedFile(io.RawIOBase):
    """Presents the valid parts of a file as one file.

    Given the original, pyxdf would take a half-written last sample for a whole one.
    """

    def __init__(self, file: io.BufferedIOBase, parts: list[range | bytes]) -> None:
        self._file = file
        self._parts = parts
        self._position = 0
        self._starts = [0, *accumulate(map(len, parts))]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._starts[-1])[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        index = bisect_right(self._starts, self._position) - 1
        if index >= len(self._parts):
            return 0
        offset = self._position - self._starts[index]
        part = self._parts[index][offset : offset + len(buffer)]
        if isinstance(part, range):
            self._file.seek(part.start)
            part = self._file.read(len(part))
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)


def open_xdf(path: Path) -> io.BufferedIOBase:
    is_packed = path.suffix.lower() in (".xdfz", ".gz")
    return gzip.GzipFile(path) if is_packed else path.open("rb")


def valid_chunks(file: io.BufferedIOBase, xdf_index: XdfIndex) -> io.BufferedIOBase:
    """The open file, without the parts that the scan found to be damaged."""
    return (
        file
        if xdf_index.valid_parts is None
        else io.BufferedReader(_SplicedFile(file, xdf_index.valid_parts))
    )


def scan_xdf(path: Path) -> XdfIndex:
    """Index the file without decoding its samples."""
    with open_xdf(path) as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise UnreadableFile("it does not begin as an XDF file does. Copy or record it again.")
        return _ChunkScanner(file).scan()


class _ChunkScanner:
    """Steps from chunk to chunk, and after any damage searches for the next valid chunk."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file
        self._streams: dict[int, XdfStream] = {}
        self._sample_bytes: dict[int, int] = {}  # 0 for text

    def scan(self) -> XdfIndex:
        xdf_index = XdfIndex()
        start = 0  # of the current stretch of valid chunks
        offset = len(_MAGIC)
        valid_parts: list[range | bytes] = []
        while self._read(offset, 1):
            chunk = self._chunk_at(offset)
            if chunk and self._is_valid(chunk):
                self._register(chunk)
                offset = chunk.stop
                continue
            valid_parts.append(range(start, offset))
            xdf_index.valid_parts = valid_parts
            if (resume := self._next_valid_chunk(offset + 1)) is None:
                start = offset
                break
            # Where only its length is wrong, the chunk ends where the next one begins.
            mended = chunk and chunk._replace(stop=resume)
            if mended and mended.tag == _SAMPLES and self._is_valid(mended):
                length = (resume - mended.body_start).to_bytes(8, "little")
                valid_parts += [b"\x08" + length, range(mended.body_start, resume)]
                self._register(mended)
            else:
                xdf_index.is_damaged = True
            start = offset = resume
        valid_parts.append(range(start, offset))
        xdf_index.streams = list(self._streams.values())
        return xdf_index

    def _read(self, offset: int, count: int) -> bytes:
        try:
            self._file.seek(offset)
            return self._file.read(count)
        # A truncated gzip file, or an absurd length.
        except (EOFError, OverflowError, OSError, ValueError):
            return b""

    def _chunk_at(self, offset: int) -> _Chunk | None:
        width = self._read(offset, 1)
        if width not in (b"\x01", b"\x04", b"\x08"):
            return None
        length = int.from_bytes(self._read(offset + 1, width[0]), "little")
        body_start = offset + 1 + width[0]
        # Do not read past the end of the chunk, since seeking back is slow in a gzip file.
        head = self._read(body_start, min(length, _HEAD_BYTES) if length > 6 else _HEAD_BYTES)
        tag, stream_id = int.from_bytes(head[:2], "little"), int.from_bytes(head[2:6], "little")
        if tag == _HEADER and _HEAD_BYTES < length <= _LONGEST_HEADER:
            head += self._read(body_start + _HEAD_BYTES, length - _HEAD_BYTES)
        return _Chunk(tag, stream_id, head[6:], body_start, body_start + length)

    def _is_valid(self, chunk: _Chunk) -> bool:
        """Whether the chunk is complete, and as long as its kind and number of samples require."""
        length = chunk.stop - chunk.body_start
        if chunk.tag == _SAMPLES:
            sample_bytes = self._sample_bytes.get(chunk.stream_id)
            if sample_bytes is None or chunk.head[:1] not in (b"\x01", b"\x04", b"\x08"):
                return False
            stamp_bytes = length - 7 - chunk.head[0] - chunk.n_samples * (1 + sample_bytes)
            if stamp_bytes < 0 or (
                sample_bytes
                and (stamp_bytes % _STAMP_BYTES or stamp_bytes > chunk.n_samples * _STAMP_BYTES)
            ):
                return False
        elif length != _FIXED_LENGTHS.get(chunk.tag, length) or length < 2:
            return False
        is_numeric = chunk.tag == _SAMPLES and self._sample_bytes[chunk.stream_id]
        if is_numeric or chunk.tag in _FIXED_LENGTHS or chunk.tag == _HEADER:
            return bool(self._read(chunk.stop - 1, 1))
        # For the other kinds, the only check of the length is that a chunk or the file's end
        # follows.
        edge = self._read(chunk.stop - 1, 2)
        return bool(edge) and (
            length < 256 or edge[1:] in (b"", b"\x00", b"\x01", b"\x04", b"\x08")
        )

    def _register(self, chunk: _Chunk) -> None:
        if chunk.tag == _HEADER:
            header = ElementTree.fromstring(chunk.head.decode(errors="replace"))
            stream = self._streams[chunk.stream_id] = XdfStream(chunk.stream_id, header)
            value_bytes = _VALUE_BYTES.get(stream.text("channel_format"), 0)
            self._sample_bytes[stream.id] = value_bytes * stream.n_channels
        elif chunk.tag == _SAMPLES:
            self._streams[chunk.stream_id].n_samples += chunk.n_samples
        elif chunk.tag == _FOOTER and chunk.stream_id in self._streams:
            self._streams[chunk.stream_id].is_closed = True

    def _next_valid_chunk(self, offset: int) -> int | None:
        """The offset of the first valid chunk from `offset` on, or None if there is none."""
        ids = b"|".join(re.escape(number.to_bytes(4, "little")) for number in self._streams)
        kinds = rb"[\x03\x04]\x00(?:%b)|\x06\x00(?:%b)<|\x05\x00\x43\xa5" % (ids, ids)
        pattern = re.compile(rb"(?=(?:\x01.|\x04.{4}|\x08.{8})(?:%b))" % kinds, re.DOTALL)
        while block := self._read(offset, _SCAN_BYTES + _HEAD_BYTES + 1):
            for match in pattern.finditer(block):
                if (chunk := self._chunk_at(offset + match.start())) and self._is_valid(chunk):
                    return offset + match.start()
            offset += _SCAN_BYTES
        return None
