"""A quick walk through an XDF file: its streams, their sizes, and which chunks are sound."""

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
    id: int
    header: ElementTree.Element
    n_samples: int = 0
    is_closed: bool = False

    def text(self, tag: str) -> str:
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
class Contents:
    streams: list[XdfStream] = field(default_factory=list)
    sound: list[range | bytes] | None = None  # the parts to read, unless that is the whole file
    is_damaged: bool = False  # something between whole chunks is left out


class _Chunk(NamedTuple):
    tag: int
    stream_id: int
    head: bytes  # what follows the stream's id: all of a header, the start of anything else
    body_at: int  # where its tag stands
    stop: int

    @property
    def n_samples(self) -> int:
        return int.from_bytes(self.head[1 : 1 + self.head[0]], "little")


class _Joined(io.RawIOBase):
    """Parts of a file as one. pyxdf would take a half-written last sample for a whole one."""

    def __init__(self, file: io.BufferedIOBase, parts: list[range | bytes]) -> None:
        self._file, self._parts, self._at = file, parts, 0
        self._starts = [0, *accumulate(map(len, parts))]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._starts[-1])[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        index = bisect_right(self._starts, self._at) - 1
        if index >= len(self._parts):
            return 0
        part = self._parts[index][self._at - self._starts[index] :][: len(buffer)]
        if isinstance(part, range):
            self._file.seek(part.start)
            part = self._file.read(len(part))
        buffer[: len(part)] = part
        self._at += len(part)
        return len(part)


def open_xdf(path: Path) -> io.BufferedIOBase:
    is_packed = path.suffix.lower() in (".xdfz", ".gz")
    return gzip.GzipFile(path) if is_packed else path.open("rb")


def whole_chunks(file: io.BufferedIOBase, contents: Contents) -> io.BufferedIOBase:
    return file if contents.sound is None else io.BufferedReader(_Joined(file, contents.sound))


def survey(path: Path) -> Contents:
    with open_xdf(path) as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise UnreadableFile("it does not begin as an XDF file does. Copy or record it again.")
        return _Walk(file).contents()


class _Walk:
    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file
        self._streams: dict[int, XdfStream] = {}
        self._sample_bytes: dict[int, int] = {}  # 0 for text

    def contents(self) -> Contents:
        contents, start, at = Contents(), 0, len(_MAGIC)
        sound: list[range | bytes] = []
        while self._read(at, 1):
            chunk = self._chunk(at)
            if chunk and self._is_sound(chunk):
                self._count(chunk)
                at = chunk.stop
                continue
            sound.append(range(start, at))
            contents.sound = sound
            if (resume := self._next_chunk(at + 1)) is None:
                start = at
                break
            # Where only its length is wrong, the chunk ends where the next one begins.
            mended = chunk and chunk._replace(stop=resume)
            if mended and mended.tag == _SAMPLES and self._is_sound(mended):
                length = (resume - mended.body_at).to_bytes(8, "little")
                sound += [b"\x08" + length, range(mended.body_at, resume)]
                self._count(mended)
            else:
                contents.is_damaged = True
            start = at = resume
        sound.append(range(start, at))
        contents.streams = list(self._streams.values())
        return contents

    def _read(self, at: int, count: int) -> bytes:
        try:
            self._file.seek(at)
            return self._file.read(count)
        except (EOFError, OverflowError, OSError, ValueError):  # packed and cut, or a wild length
            return b""

    def _chunk(self, at: int) -> _Chunk | None:
        width = self._read(at, 1)
        if width not in (b"\x01", b"\x04", b"\x08"):
            return None
        length = int.from_bytes(self._read(at + 1, width[0]), "little")
        body_at = at + 1 + width[0]
        # Never past a whole chunk's end, since going back is slow in a packed file.
        start = self._read(body_at, min(length, _HEAD_BYTES) if length > 6 else _HEAD_BYTES)
        tag, stream_id = int.from_bytes(start[:2], "little"), int.from_bytes(start[2:6], "little")
        if tag == _HEADER and _HEAD_BYTES < length <= _LONGEST_HEADER:
            start += self._read(body_at + _HEAD_BYTES, length - _HEAD_BYTES)
        return _Chunk(tag, stream_id, start[6:], body_at, body_at + length)

    def _is_sound(self, chunk: _Chunk) -> bool:
        """Whether it is all there, and as long as its kind and its count of samples call for."""
        length = chunk.stop - chunk.body_at
        if chunk.tag == _SAMPLES:
            size = self._sample_bytes.get(chunk.stream_id)
            if size is None or chunk.head[:1] not in (b"\x01", b"\x04", b"\x08"):
                return False
            spare = length - 7 - chunk.head[0] - chunk.n_samples * (1 + size)
            if spare < 0 or (
                size and (spare % _STAMP_BYTES or spare > chunk.n_samples * _STAMP_BYTES)
            ):
                return False
        elif length != _FIXED_LENGTHS.get(chunk.tag, length) or length < 2:
            return False
        is_plain = chunk.tag == _SAMPLES and self._sample_bytes[chunk.stream_id]
        if is_plain or chunk.tag in _FIXED_LENGTHS or chunk.tag == _HEADER:
            return bool(self._read(chunk.stop - 1, 1))
        # Nothing else tells whether this length is right, but that a chunk or the end follows.
        edge = self._read(chunk.stop - 1, 2)
        return bool(edge) and (
            length < 256 or edge[1:] in (b"", b"\x00", b"\x01", b"\x04", b"\x08")
        )

    def _count(self, chunk: _Chunk) -> None:
        if chunk.tag == _HEADER:
            header = ElementTree.fromstring(chunk.head.decode(errors="replace"))
            stream = self._streams[chunk.stream_id] = XdfStream(chunk.stream_id, header)
            value_bytes = _VALUE_BYTES.get(stream.text("channel_format"), 0)
            self._sample_bytes[stream.id] = value_bytes * stream.n_channels
        elif chunk.tag == _SAMPLES:
            self._streams[chunk.stream_id].n_samples += chunk.n_samples
        elif chunk.tag == _FOOTER and chunk.stream_id in self._streams:
            self._streams[chunk.stream_id].is_closed = True

    def _next_chunk(self, at: int) -> int | None:
        """Where the first sound chunk after some damage begins."""
        ids = b"|".join(re.escape(number.to_bytes(4, "little")) for number in self._streams)
        kinds = rb"[\x03\x04]\x00(?:%b)|\x06\x00(?:%b)<|\x05\x00\x43\xa5" % (ids, ids)
        pattern = re.compile(rb"(?=(?:\x01.|\x04.{4}|\x08.{8})(?:%b))" % kinds, re.DOTALL)
        while block := self._read(at, _SCAN_BYTES + _HEAD_BYTES + 1):
            for found in pattern.finditer(block):
                if (chunk := self._chunk(at + found.start())) and self._is_sound(chunk):
                    return at + found.start()
            at += _SCAN_BYTES
        return None
