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
from bci_online.recordings.xdf_chunks import scan_xdf

Kind = Literal["headset", "settings", "rest", "block", "decoder", "use", "therapy"]

_ENDINGS = {"headset": "json", "settings": "json", "decoder": "npz"} | dict.fromkeys(
    ("rest", "block", "use", "therapy"), "xdf"
)
_LEFT_OUT_SUFFIX = ".skip"
# Whatever stands before the number is ignored, so that a folder can be renamed.
_FILE_NAME = re.compile(
    r".*-(?P<number>\d{3,})-(?P<day>\d{4}-\d\d-\d\d)-(?P<kind>[a-z]+)\.(?P<ending>[a-z]+)"
)
# In characters. Even at four bytes each, they leave room for the rest of a file's name.
_LONGEST_NAME = 48
_NOT_IN_A_NAME = set('<>:"/\\|?*')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³]|conin\$|conout\$) *(\..*)?", re.I)


@dataclass(frozen=True, order=True)
class FolderEntry:
    """One numbered file, as it was when the folder was listed. Entries sort by their number."""

    number: int
    day: str
    kind: str
    path: Path
    size: int
    is_left_out: bool  # by the operator


@dataclass(frozen=True)
class Cap:
    """What tells one EEG cap from another: the name of its stream, and its channels."""

    stream: str
    channels: tuple[str, ...]  # in the stream's order


@dataclass(frozen=True)
class RecordingHeader:
    """What a recording's XDF header says, which can be read without its signal."""

    cap: Cap
    classes: tuple[str, ...]
    mode: str | None = None  # of a block of therapy


class Folder:
    """A person's recordings, decoders and settings, in files named NAME-NUMBER-DAY-KIND."""

    def __init__(self, name: str, root: Path = Path("calibrations")) -> None:
        if problem := _name_problem(name):
            raise InputError(f"NAME {problem}. Give the person a short code, such as p01.")
        self.name = name
        self.path = root / name
        self.day = time.strftime("%Y-%m-%d")  # a session keeps its day past midnight

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """The folder at an existing path. Its name is not checked."""
        folder = cls("any")
        folder.name, folder.path = path.name, path
        return folder

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the folder against other sessions. The system unlocks it even after a crash."""
        root = self.path.parent
        key = name_key(self.name)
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
                remove_partial_files(self.path)  # the learner may be ended in mid-write

    def entries(self, *kinds: Kind) -> list[FolderEntry]:
        """The files of these kinds, oldest first."""
        entries = []
        numbered = self._numbered_files()
        for name, match in numbered.items():
            kind = match["kind"]
            if kind in kinds and match["ending"] == _ENDINGS[kind]:
                path = self.path / name
                number, day = int(match["number"]), match["day"]
                is_left_out = path.with_suffix(_LEFT_OUT_SUFFIX).name in numbered
                with suppress(OSError):  # the file was moved away just now
                    size = path.stat().st_size
                    entries.append(FolderEntry(number, day, kind, path, size, is_left_out))
        return sorted(entries)

    def listing(self, *kinds: Kind) -> set[str]:
        """The names of these kinds of recordings, and of the files that mark any as left out."""
        return {
            name
            for name, match in self._numbered_files().items()
            if match["kind"] in kinds and f".{match['ending']}" in (".xdf", _LEFT_OUT_SUFFIX)
        }

    def next_number(self) -> int:
        numbers = (int(match["number"]) for match in self._numbered_files().values())
        return max(numbers, default=0) + 1

    def new_path(self, kind: Kind) -> Path:
        number = self.next_number()
        return self.path / f"{self.name}-{number:03}-{self.day}-{kind}.{_ENDINGS[kind]}"

    def latest(self) -> RecordingHeader | None:
        """The header of the newest block or rest that can be read."""
        headers = (read_header(entry.path) for entry in reversed(self.entries("rest", "block")))
        return next(filter(None, headers), None)

    def leave_out(self, name: str, is_left_out: bool) -> None:
        """Mark a recording as left out, with an empty file beside it, or remove that mark."""
        if name not in (entry.path.name for entry in self.entries("rest", "block", "therapy")):
            raise InputError("that recording is no longer in the folder.")
        mark = (self.path / name).with_suffix(_LEFT_OUT_SUFFIX)
        try:
            if is_left_out:
                mark.touch()
            else:
                mark.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {mark}: {error.strerror}.") from error

    def _numbered_files(self) -> dict[str, re.Match[str]]:
        names = (path.name for path in self.path.glob("*"))
        return {name: match for name in names if (match := _FILE_NAME.fullmatch(name))}


def is_left_out(recording: Path) -> bool:
    """Whether the recording is left out now. A `FolderEntry` may be out of date."""
    return recording.with_suffix(_LEFT_OUT_SUFFIX).exists()


def read_header(path: Path) -> RecordingHeader | None:
    """The header of a session's recording, or None if it cannot be read or names no classes."""
    with suppress(OSError, ValueError, ParseError):
        eeg, *others = scan_xdf(path).streams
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
    """The folder's decoders for these classes, newest first.

    A user's own classifier in one stays sealed, so none of its code runs.
    """
    for entry in reversed(folder.entries("decoder")):
        if before and entry.number > before.number:
            continue
        try:
            calibration = read_calibration(entry.path)
        except InputError:
            continue  # another can be fitted from the recordings
        if set(calibration.classes) - {REST} == set(classes):
            yield entry, calibration


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)  # macOS may store an accent apart from its letter


def name_key(name: str) -> str:
    """A key that is equal for names that some file system cannot tell apart."""
    return _composed(name).casefold()


def _name_problem(name: str) -> str | None:
    """Why this cannot be a folder's name. Windows' rules apply, so it can be copied anywhere."""
    if not 0 < len(name) <= _LONGEST_NAME:
        return f"must have 1 to {_LONGEST_NAME} characters"
    for character in name:
        if character in _NOT_IN_A_NAME or not character.isprintable():
            return f"becomes a folder in calibrations, so it cannot hold {character!r}"
    if name != name.strip(". "):
        return "cannot begin or end with a dot or a space"
    return "is one that Windows keeps for a device" if _WINDOWS_DEVICE.fullmatch(name) else None
