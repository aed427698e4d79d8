"""A session's file: EEG and cues on one clock, usable wherever it is cut off."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.recordings.xdf_writer import XdfWriter, element
from bci_online.session.protocol import PAUSES, marker_description

_CHUNK_S = 0.25  # files with a chunk for each sample are larger, and slow to read
_FORMATS = {"float64": "double64"}  # where LSL's name for a type is not NumPy's


class SessionFile:
    """A trial lasts from its marker to the next.

    A marker is written only once the EEG has reached it, so whatever the file shows as a
    finished trial has its samples there too.
    """

    def __init__(
        self,
        file: BinaryIO,
        *,
        name: str,
        rate: float,
        channels: Sequence[dict[str, str]],
        dtype: np.dtype[Any],
        classes: Sequence[str],
    ) -> None:
        """Each of `channels` holds what is known of its label, type and unit."""
        self.finished: Counter[str] = Counter()
        self.first_stamp, self.latest_stamp = math.inf, -math.inf
        self._file, self._xdf, self._dtype = file, XdfWriter(file), dtype
        described = element("channels", *(element("channel", **known) for known in channels))
        value_format = _FORMATS.get(dtype.name, dtype.name)
        self._eeg = self._xdf.add_stream(
            _info(name, "EEG", len(channels), rate, value_format, described)
        )
        protocol = element("bci_online")
        for tag, text in marker_description(classes):
            protocol.extend(element("", **{tag: text}))
        self._cues = self._xdf.add_stream(_info("cues", "Markers", 1, 0, "string", protocol))
        self._notes: int | None = None
        self._unwritten: list[tuple[NDArray[Any], FloatArray]] = []
        self._waiting: deque[tuple[float, str]] = deque()
        self._latest_marker, self._latest_marker_stamp = "break", -math.inf

    def add_samples(self, samples: NDArray[Any], stamps: FloatArray) -> None:
        self._unwritten.append((samples, stamps))
        self.first_stamp = min(self.first_stamp, float(stamps[0]))
        self.latest_stamp = float(stamps[-1])
        if abs(self.latest_stamp - self._unwritten[0][1][0]) >= _CHUNK_S:
            self._write_samples()
        self._write_reached_markers()

    def mark(self, marker: str, stamp: float) -> None:
        self._latest_marker_stamp = max(stamp, self._latest_marker_stamp)
        self._waiting.append((self._latest_marker_stamp, marker))
        self._write_reached_markers()

    def note(self, text: str, stamp: float) -> None:
        """Keep another program's marker, in a second stream and under a name that no class has."""
        if self._notes is None:
            self._notes = self._xdf.add_stream(_info("source markers", "Markers", 1, 0, "string"))
        self._xdf.add_marker(self._notes, stamp, f"source:{text}")

    @property
    def caught_up(self) -> bool:
        return not self._waiting

    def finish(self) -> None:
        self._write_samples()
        self._xdf.finish()
        self._file.flush()

    def _write_samples(self) -> None:
        unwritten, self._unwritten = self._unwritten, []
        if unwritten:
            samples, stamps = (np.concatenate(parts) for parts in zip(*unwritten, strict=True))
            self._xdf.add_samples(self._eeg, stamps, samples.astype(self._dtype, copy=False))
            self._file.flush()  # from here on, the system keeps it even if the process is killed

    def _write_reached_markers(self) -> None:
        while self._waiting and self._waiting[0][0] <= self.latest_stamp:
            stamp, marker = self._waiting.popleft()
            self._write_samples()
            self._xdf.add_marker(self._cues, stamp, marker)
            self._file.flush()
            if self._latest_marker not in PAUSES:
                self.finished[self._latest_marker] += 1
            self._latest_marker = marker


def _info(name: str, kind: str, count: int, rate: float, values: str, *desc: Element) -> Element:
    return element(
        "info",
        element("desc", *desc),
        name=name,
        type=kind,
        channel_count=count,
        nominal_srate=rate,
        channel_format=values,
    )
