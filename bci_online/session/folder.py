"""One person's folder. Files are numbered in the order in which they were made, and only added."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import ParseError

from bci_online.errors import InputError
from bci_online.recordings.xdf_chunks import survey

Kind = Literal["headset", "rest", "block", "decoder", "use"]

_ENDINGS = {"headset": "json", "rest": "xdf", "block": "xdf", "decoder": "npz", "use": "xdf"}
# Whatever stands before the number is ignored, so that a folder can be renamed.
_FILE = re.compile(r".*-(\d{3,})-(\d{4}-\d\d-\d\d)-([a-z]+)\.([a-z]+)")
_LONGEST_NAME = 48  # characters; of four bytes each, they still leave room in a file's name
_NOT_IN_A_NAME = set('<>:"/\\|?*')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|conin\$|conout\$) *(\..*)?", re.I)


@dataclass(frozen=True, order=True)
class Entry:
    number: int
    day: str
    kind: str
    path: Path


@dataclass(frozen=True)
class Labels:
    """What a recording's header says."""

    stream: str
    classes: tuple[str, ...]


def today() -> str:
    return time.strftime("%Y-%m-%d")


class Folder:
    def __init__(self, name: str, root: Path = Path("calibrations")) -> None:
        if problem := _problem(name):
            raise InputError(f"NAME {problem}. Give the person a short code, such as p01.")
        self.name, self.path = name, root / name

    def entries(self, *kinds: Kind) -> list[Entry]:
        """Oldest first."""
        return sorted(
            entry
            for entry in self._numbered()
            if entry.kind in kinds and entry.path.suffix == f".{_ENDINGS[entry.kind]}"
        )

    def new_path(self, kind: Kind) -> Path:
        number = max((entry.number for entry in self._numbered()), default=0) + 1
        return self.path / f"{self.name}-{number:03}-{today()}-{kind}.{_ENDINGS[kind]}"

    def latest(self) -> Labels | None:
        """Of the newest block or rest that can be read."""
        headers = (recorded(entry.path) for entry in reversed(self.entries("rest", "block")))
        return next(filter(None, headers), None)

    def _numbered(self) -> Iterator[Entry]:
        for path in self.path.glob("*"):
            if match := _FILE.fullmatch(path.name):
                yield Entry(int(match[1]), match[2], match[3], path)


def recorded(path: Path) -> Labels | None:
    with suppress(OSError, ValueError, ParseError):
        eeg, *others = survey(path).streams
        tags = [tag for other in others for tag in other.header.findall("desc/bci_online/class")]
        if tags:
            return Labels(eeg.text("name"), tuple(tag.text or "" for tag in tags))
    return None


def _problem(name: str) -> str | None:
    """By Windows' rules on every system, so that a folder can be copied anywhere."""
    if not 0 < len(name) <= _LONGEST_NAME:
        return f"must have 1 to {_LONGEST_NAME} characters"
    for character in name:
        if character in _NOT_IN_A_NAME or not character.isprintable():
            return f"becomes a folder in calibrations, so it cannot hold {character!r}"
    if name != name.strip(". "):
        return "cannot begin or end with a dot or a space"
    return "is one that Windows keeps for a device" if _WINDOWS_DEVICE.fullmatch(name) else None
