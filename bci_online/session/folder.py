"""One person's folder. Files are numbered in the order of their making, and never changed."""

import re
import time
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import ParseError

from filelock import FileLock, Timeout

from bci_online.decoding.calibration import Calibration, read_calibration
from bci_online.errors import InputError
from bci_online.files import remove_partial_files
from bci_online.imagery import REST
from bci_online.recordings.xdf_chunks import survey

Kind = Literal["headset", "settings", "rest", "block", "decoder", "use", "therapy"]

_ENDINGS = {"headset": "json", "settings": "json", "decoder": "npz"} | dict.fromkeys(
    ("rest", "block", "use", "therapy"), "xdf"
)
_LEFT_OUT = ".skip"
# Whatever stands before the number is ignored, so that a folder can be renamed.
_FILE = re.compile(r".*-(\d{3,})-(\d{4}-\d\d-\d\d)-([a-z]+)\.([a-z]+)")
_LONGEST_NAME = 48  # characters; of four bytes each, they still leave room in a file's name
_NOT_IN_A_NAME = set('<>:"/\\|?*')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³]|conin\$|conout\$) *(\..*)?", re.I)


@dataclass(frozen=True, order=True)
class FolderEntry:
    number: int
    day: str
    kind: str
    path: Path
    size: int
    is_left_out: bool  # by the operator


@dataclass(frozen=True)
class Cap:
    stream: str
    channels: tuple[str, ...]  # in the stream's order


@dataclass(frozen=True)
class RecordingHeader:
    """What a recording's header says."""

    cap: Cap
    classes: tuple[str, ...]
    mode: str | None = None  # of a block of therapy


class Folder:
    def __init__(self, name: str, root: Path = Path("calibrations")) -> None:
        if problem := _problem(name):
            raise InputError(f"NAME {problem}. Give the person a short code, such as p01.")
        self.name, self.path = name, root / name
        self.day = time.strftime("%Y-%m-%d")  # a sitting is one day, even across midnight

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """One that exists, whatever its name."""
        folder = cls("any")
        folder.name, folder.path = path.name, path
        return folder

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """For one session at a time. The system lets go of it however that ends."""
        root, key = self.path.parent, name_key(self.name)
        for other in root.glob("*/"):
            if name_key(other.name) == key and _composed(other.name) != _composed(self.name):
                raise InputError(
                    f"{other} exists, and some systems cannot tell it from {self.name}. Write "
                    f"{other.name} for the same person, or give another code."
                )
        try:
            root.mkdir(parents=True, exist_ok=True)
            held = FileLock(root / f".{key}.lock").acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"another session of {self.name} is running. Use its page, or end it first."
            ) from None
        with held:
            remove_partial_files(self.path)
            try:
                yield
            finally:
                remove_partial_files(self.path)  # the learner is ended even in the middle of one

    def entries(self, *kinds: Kind) -> list[FolderEntry]:
        """Oldest first."""
        found, numbered = [], self._numbered()
        for name, match in numbered.items():
            if match[3] in kinds and match[4] == _ENDINGS[match[3]]:
                path = self.path / name
                is_left_out = path.with_suffix(_LEFT_OUT).name in numbered
                with suppress(OSError):  # moved away just now
                    size = path.stat().st_size
                    found.append(
                        FolderEntry(int(match[1]), match[2], match[3], path, size, is_left_out)
                    )
        return sorted(found)

    def listing(self, *kinds: Kind) -> set[str]:
        """The names of these recordings, and of the signs that leave any out."""
        found = self._numbered().items()
        return {name for name, at in found if at[3] in kinds and f".{at[4]}" in (".xdf", _LEFT_OUT)}

    def next_number(self) -> int:
        return max((int(match[1]) for match in self._numbered().values()), default=0) + 1

    def new_path(self, kind: Kind) -> Path:
        number = self.next_number()
        return self.path / f"{self.name}-{number:03}-{self.day}-{kind}.{_ENDINGS[kind]}"

    def latest(self) -> RecordingHeader | None:
        """Of the newest block or rest that can be read."""
        headers = (read_header(entry.path) for entry in reversed(self.entries("rest", "block")))
        return next(filter(None, headers), None)

    def leave_out(self, name: str, is_left_out: bool) -> None:
        """An empty file beside the recording says so."""
        if name not in (entry.path.name for entry in self.entries("rest", "block", "therapy")):
            raise InputError("that recording is no longer in the folder.")
        sign = (self.path / name).with_suffix(_LEFT_OUT)
        try:
            sign.touch() if is_left_out else sign.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {sign}: {error.strerror}.") from error

    def _numbered(self) -> dict[str, re.Match[str]]:
        names = (path.name for path in self.path.glob("*"))
        return {name: match for name in names if (match := _FILE.fullmatch(name))}


def is_left_out(recording: Path) -> bool:
    """As of now. An `FolderEntry` tells how it was when the folder was listed."""
    return recording.with_suffix(_LEFT_OUT).exists()


def read_header(path: Path) -> RecordingHeader | None:
    with suppress(OSError, ValueError, ParseError):
        eeg, *others = survey(path).streams
        tags = [tag for other in others for tag in other.header.findall("desc/bci_online/class")]
        if tags:
            cap = Cap(eeg.text("name"), tuple(column.label for column in eeg.columns()))
            modes = (other.text("desc/bci_online/mode") for other in others)
            mode = next(filter(None, modes), None)
            return RecordingHeader(cap, tuple(tag.text or "" for tag in tags), mode)
    return None


def saved_decoders(
    folder: Folder, classes: Collection[str], before: FolderEntry | None = None
) -> Iterator[tuple[FolderEntry, Calibration]]:
    """For these classes, newest first. An own classifier in one stays sealed."""
    for entry in reversed(folder.entries("decoder")):
        if before and entry.number > before.number:
            continue
        try:
            calibration = read_calibration(entry.path)
        except InputError:
            continue  # the recordings give another
        if set(calibration.classes) - {REST} == set(classes):
            yield entry, calibration


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)  # macOS may store an accent apart from its letter


def name_key(name: str) -> str:
    """Two names that some system takes for one give the same."""
    return _composed(name).casefold()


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
