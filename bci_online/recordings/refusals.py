"""Saying why a file cannot be read."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bci_online.errors import InputError
from bci_online.recordings.parsed_file import UnreadableFile

_LONGEST_DETAIL = 200


def check_file(path: Path) -> None:
    """Raise UnreadableFile unless the path is an ordinary file with something in it."""
    if path.is_dir():
        raise UnreadableFile("it is a folder. Give the files in it.")
    if not path.exists():
        raise UnreadableFile("the file does not exist. Check its name and folder.")
    if not path.is_file():
        raise UnreadableFile("it is a pipe or a device. Save its content to a file first.")
    if path.stat().st_size == 0:
        raise UnreadableFile("the file is empty. Copy or export it again.")


@contextmanager
def explain_read_errors(subject: object) -> Iterator[None]:
    """Turn any failure in the block into an InputError that names `subject` and gives a remedy.

    Every exception is caught, because the libraries may raise anything on damaged bytes.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) and not isinstance(error, UnreadableFile):
            raise
        remedy = error.remedy if isinstance(error, UnreadableFile) else ""
        raise InputError(f"cannot read {subject}: {_reason(error)}", remedy) from error


def detail_of(error: Exception) -> str:
    """An exception's message as one short line."""
    return " ".join(str(error).split())[:_LONGEST_DETAIL].rstrip(".") or type(error).__name__


def _reason(error: Exception) -> str:
    detail = detail_of(error)
    if isinstance(error, UnreadableFile):
        return error.cause
    if isinstance(error, ImportError):
        return f"a module that reads it is missing ({detail}). Install bci-online again."
    if isinstance(error, NotImplementedError):
        return f"this variant of its format is not read ({detail}). Export it as EDF."
    if isinstance(error, MemoryError):
        return "it does not fit in memory. Split it into shorter files."
    if isinstance(error, FileNotFoundError):
        missing = Path(error.filename).name if error.filename else detail
        return f"a file that belongs to it is missing ({missing}). Put it in the same folder."
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        return f"{error.strerror}. Check that you may read it, and that no program has locked it."
    return f"it is damaged, cut off, or not what its name says ({detail}). Export it again."
