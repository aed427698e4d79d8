"""The messages that a recording holds beside its short markers."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bci_online.recordings.recording import Recording
from bci_online.recordings.xdf_session import read_session_file


def read_messages(path: Path, recording: Recording) -> Iterator[tuple[float, dict[str, Any]]]:
    """Each with its time in `recording`, which may have been read at another rate."""
    if file := read_session_file(path, with_signal=False):
        stretch = file.rate / recording.rate
        yield from ((onset_s * stretch, message) for onset_s, message in file.messages)
