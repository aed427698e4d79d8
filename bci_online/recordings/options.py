"""What the user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ReadOptions:
    """The reading flags of the command line, such as --cues, --rate and --unit, for one file."""

    cues: str | Path | None = None  # a second file with the cues, or with their labels
    rate: float | None = None  # Hz
    unit: str | None = None  # of the numbers in the file, such as "uV"
    stream: str | None = None  # name or number of the EEG stream in an XDF file
    keep: tuple[str, ...] = ()  # channels to keep even if they do not look like EEG
    channel_names: tuple[str, ...] | None = None  # for the columns in order; blank for unused ones
    markers: str | None = None  # the marker stream, channel or column to take the cues from
    trigger_mask: int | None = None  # the bits of each numbered cue that are kept
