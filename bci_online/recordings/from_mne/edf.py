"""The checks on an EDF or BDF file that MNE does not make: its size, and gaps between records."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bci_online.recordings.parsed_file import UnreadableFile
from bci_online.recordings.timeline import SampleClock

_BLOCK = 256  # bytes in the fixed header, and in the header of each signal
_BEFORE_SAMPLE_COUNTS = 216  # bytes of each signal's header
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_RECORD_TIME = re.compile(rb"([-+]\d+\.?\d*)[\x14\x15]")
_LINE_END_SHARE = 1 / 200  # a text-mode copy changes the size by less; a crash loses more
_RECOPY = "Copy it again from the original, in binary mode, or export it again."


@dataclass(frozen=True)
class EdfLayout:
    """What an EDF or BDF header says about the file's signals and the size of its records."""

    names: list[str]
    samples_per_record: list[int]
    sample_bytes: int
    declared_records: int  # -1 if the recorder never closed the file
    is_discontinuous: bool

    @property
    def header_bytes(self) -> int:
        return _BLOCK * (1 + len(self.names))

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(self.samples_per_record)

    @property
    def signals(self) -> dict[int, str]:
        """Names by position, without the annotations."""
        return {i: name for i, name in enumerate(self.names) if name not in _ANNOTATIONS}

    def record_time_s(self, file: BinaryIO, record: int) -> float | None:
        """The time with which EDF+ opens each record's annotations; None if it is not there."""
        position = next(i for i, name in enumerate(self.names) if name in _ANNOTATIONS)
        offset = self.sample_bytes * sum(self.samples_per_record[:position])
        file.seek(self.header_bytes + record * self.record_bytes + offset)
        match = _RECORD_TIME.match(file.read(40))
        return float(match[1]) if match else None


def read_layout(path: Path) -> EdfLayout:
    with path.open("rb") as file:
        fixed = file.read(_BLOCK)
        try:
            records, n_signals = _integer(fixed[236:244]), _integer(fixed[252:256])
            signals = file.read(_BLOCK * max(n_signals, 0))
            counts = signals[_BEFORE_SAMPLE_COUNTS * n_signals :]
            samples = [_integer(counts[8 * i : 8 * i + 8]) for i in range(n_signals)]
        except ValueError:
            samples = []
    if not samples or min(samples) < 0 or not any(samples):
        raise UnreadableFile(f"its header is damaged, or it is not an EDF or BDF file. {_RECOPY}")
    is_bdf = fixed.startswith(b"\xffBIOSEMI")
    if is_bdf != (path.suffix.lower() == ".bdf"):
        actual = "BDF" if is_bdf else "EDF"
        raise UnreadableFile(
            f"its header says that it is {actual}. Rename it to .{actual.lower()}."
        )
    names = [signals[16 * i : 16 * i + 16].strip().decode("latin-1") for i in range(n_signals)]
    has_gaps = fixed[195:197] == b"+D" and any(name in _ANNOTATIONS for name in names)
    return EdfLayout(names, samples, 3 if is_bdf else 2, records, has_gaps)


def check_length(path: Path, layout: EdfLayout) -> list[str]:
    """Compare the file's size with its header, and return notices if it was cut off or not closed.

    A file whose bytes have shifted is refused.
    """
    size = path.stat().st_size
    expected = layout.header_bytes + layout.declared_records * layout.record_bytes
    records, leftover = divmod(size - layout.header_bytes, layout.record_bytes)
    if records < 1:
        raise UnreadableFile(f"it has a header but no samples. {_RECOPY}")
    if size == expected:
        return []
    was_closed = layout.declared_records > 0
    aligned = _is_aligned(path, layout, records)
    if aligned is None:
        aligned = not (was_closed and leftover and size > expected * (1 - _LINE_END_SHARE))
    if not aligned:
        promised = f", not {expected:,}" if was_closed else ""
        raise UnreadableFile(
            f"its size disagrees with its header ({size:,} bytes{promised}), so it is damaged, "
            f"as by a transfer that changed line ends. {_RECOPY}"
        )
    if was_closed and size < expected:
        return [
            f"it is cut off: {records} of the {layout.declared_records} records in its header "
            "are there. Whole trials are kept."
        ]
    return [f"its size disagrees with its header, as after a crash; {records} records are read."]


def record_timeline(path: Path, layout: EdfLayout, n_samples: int, rate: float) -> SampleClock:
    """The time of each sample of a discontinuous file, counted from the first."""
    records = (path.stat().st_size - layout.header_bytes) // layout.record_bytes
    with path.open("rb") as file:
        starts = np.array([layout.record_time_s(file, i) for i in range(records)], dtype=float)
    if np.isnan(starts).any():
        raise UnreadableFile(f"it has gaps, and not every record says when it began. {_RECOPY}")
    return SampleClock(
        np.add.outer(starts - starts[0], np.arange(n_samples // records) / rate).ravel()
    )


def _is_aligned(path: Path, layout: EdfLayout, records: int) -> bool | None:
    """Whether the last whole record is where it should be; None if nothing can tell."""
    if len(layout.signals) == len(layout.names):
        return None
    with path.open("rb") as file:
        if layout.record_time_s(file, 0) is None:
            return None
        return layout.record_time_s(file, records - 1) is not None


def _integer(field: bytes) -> int:
    return int(field.split(b"\0")[0])
