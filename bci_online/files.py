"""Reading small hand-written files, and writing any so that it is either whole or absent."""

import glob
import os
import re
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from bci_online.errors import InputError

_LARGEST_TEXT_BYTES = 2**20
_ABANDONED_S = 10.0  # a younger partial file may still belong to a running process
_HELD_OPEN_S = 1.0  # a virus scanner, an indexer or a reader of ours lets go within this
_RETRY_S = 0.02
# The encodings that editors, Excel and PowerShell save. Allowing rarer ones causes wrong guesses.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "cp949", "gb18030"),
)


def encoding_of(content: bytes) -> str | None:
    """The codec that turns these bytes into text; None if they are not text."""
    import chardet  # here, since it is slow to load and `run` seldom reads text

    return chardet.detect(
        content, max_bytes=_LARGEST_TEXT_BYTES, include_encodings=_ENCODINGS, compat_names=False
    )["encoding"]


def read_small_text(path: Path, kind: str) -> str:
    """Read a text file in any usual encoding. `kind` is what error messages call the file."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the {kind} {path}: {error.strerror}.") from error
    if len(raw) > _LARGEST_TEXT_BYTES:
        raise InputError(f"{path} is too large to be a {kind}. Check the name.")
    if (encoding := encoding_of(raw)) is None:
        raise InputError(f"{path} is not text, so it is no {kind}. Check the name.")
    return raw.decode(encoding, errors="replace")


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", read_small_text(path, kind)).replace("\xa0", " ")
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as name = "text".'
        ) from None
    return values


def check_target(path: Path, *, overwrite: bool) -> None:
    """Refuse a destination before any slow work is spent on it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a writable folder.")


def remove_partial_files(folder: Path, name: str | None = None) -> None:
    """Delete the temporary files that a killed `atomic_write` has left, for one name or for all."""
    for path in folder.glob(f".{'*' if name is None else glob.escape(name)}.*.part"):
        with suppress(OSError):
            if name is None or time.time() - path.stat().st_mtime > _ABANDONED_S:
                path.unlink()


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, then rename, so a failure leaves any earlier file untouched."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_partial_files(path.parent, path.name)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _rename_with_retries(partial, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _rename_with_retries(source: Path, target: Path) -> None:
    """Rename over `target`, retrying on Windows, which refuses while either file is open."""
    deadline = time.monotonic() + _HELD_OPEN_S
    while True:
        try:
            source.replace(target)
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if time.monotonic() > deadline:
                raise InputError(
                    f"cannot write {target}: it is open in another program, or read-only. "
                    "Close it there, or choose another name.",
                ) from error
            time.sleep(_RETRY_S)
        else:
            return
