"""Writing XDF 1.0. Chunks are only ever appended, so a file cut short is readable up to the cut."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray

_STAMP_BYTES = 8


class _Tag(IntEnum):
    """The kinds of chunk, as the XDF specification numbers them."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    STREAM_FOOTER = 6


@dataclass
class _StreamFooter:
    """A stream's running totals. The fields' names are the tags of the footer's XML."""

    first_timestamp: float
    last_timestamp: float = 0.0
    sample_count: int = 0


def element(tag: str, *children: Element, **leaves: object) -> Element:
    """An XML element holding one text element for each keyword, then the children."""
    node = Element(tag)
    for name, value in leaves.items():
        SubElement(node, name).text = "".join(filter(str.isprintable, str(value)))
    node.extend(children)
    return node


class XdfWriter:
    """Writes streams to an open file. Every stream's timestamps must be on one clock."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._stream_count = 0
        self._footers: dict[int, _StreamFooter] = {}
        file.write(b"XDF:")
        self._write(_Tag.FILE_HEADER, _xml(element("info", version="1.0")))

    def add_stream(self, info: Element) -> int:
        """Declare a stream by its LSL description, and return its number."""
        self._stream_count += 1
        self._write(_Tag.STREAM_HEADER, struct.pack("<I", self._stream_count), _xml(info))
        return self._stream_count

    def add_samples(self, stream: int, stamps: FloatArray, samples: NDArray[Any]) -> None:
        """Append (samples, channels), which must have the type that the stream declared."""
        values = (samples.dtype.newbyteorder("<"), samples.shape[1:])
        rows = np.empty(len(samples), [("size", "u1"), ("stamp", "<f8"), ("values", *values)])
        rows["size"], rows["stamp"], rows["values"] = _STAMP_BYTES, stamps, samples
        self._write_samples(stream, stamps, rows.tobytes())

    def add_marker(self, stream: int, stamp: float, text: str) -> None:
        encoded = text.encode(errors="replace")
        row = struct.pack("<Bd", _STAMP_BYTES, stamp) + _encode_length(len(encoded)) + encoded
        self._write_samples(stream, [stamp], row)

    def finish(self) -> None:
        """Write the streams' footers. The caller closes the file."""
        for stream, totals in self._footers.items():
            footer = _xml(element("info", **vars(totals)))
            self._write(_Tag.STREAM_FOOTER, struct.pack("<I", stream), footer)

    def _write_samples(
        self, stream: int, stamps: FloatArray | Sequence[float], rows: bytes
    ) -> None:
        if stream not in self._footers:
            self._footers[stream] = _StreamFooter(float(stamps[0]))
            self._write(_Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, stamps[0], 0.0))
        self._footers[stream].last_timestamp = float(stamps[-1])
        self._footers[stream].sample_count += len(stamps)
        self._write(_Tag.SAMPLES, struct.pack("<I", stream), _encode_length(len(stamps)), rows)

    def _write(self, tag: _Tag, *parts: bytes) -> None:
        body = b"".join([struct.pack("<H", tag), *parts])
        self._file.write(_encode_length(len(body)) + body)


def _encode_length(value: int) -> bytes:
    """XDF's variable-length integer: the number of bytes, then the value."""
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


def _xml(node: Element) -> bytes:
    return b'<?xml version="1.0"?>' + tostring(node, encoding="unicode").encode()
