"""Opening a file with the right one of MNE's readers, under the file names that it expects."""

import logging
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import mne
import numpy as np

from bci_online.recordings.parsed_file import UnreadableFile
from bci_online.recordings.refusals import detail_of

# Formats whose every variant is read, so that a failure means damage.
_WELL_KNOWN = ("EDF", "GDF", "FIF", "BrainVision", "EEGLAB")
_EXTRAS = {"ANT Neuro": ("ant", "antio"), "EGI": ("egi", "mffpy")}
_EXPORT = "export it as EDF or BrainVision"
_NEUROSCAN_HEADER_BYTES = 900
_NEUROSCAN_CHANNEL_BYTES = 75
_NEUROSCAN_COUNT_AT = 370  # the offset of the number of channels
_BRAINVISION_COMPANION = re.compile(rb"^(DataFile|MarkerFile)=([^\r\n]+)", re.MULTILINE)
_USUAL_ENDINGS = {b"DataFile": (".eeg", ".dat"), b"MarkerFile": (".vmrk", ".amrk")}


@contextmanager
def quietly() -> Iterator[None]:
    """Keep MNE's readers off stdout, which is for results, and away from the root logger.

    Some readers print, and Curry's configures logging.
    """
    root, guard = logging.getLogger(), logging.NullHandler()
    root.addHandler(guard)  # `basicConfig` leaves a logger with a handler alone
    try:
        with redirect_stdout(sys.stderr), mne.utils.catch_logging("warning"):
            yield
    finally:
        root.removeHandler(guard)


@contextmanager
def explain_mne_errors(kind: str, path: Path) -> Iterator[None]:
    """Check that a format's optional package is installed, and explain a failure of its reader.

    MNE reads only some variants of a maker's format, so a failure need not mean a damaged file.
    """
    if kind in _EXTRAS and path.suffix.lower() not in (".raw", ".egi"):
        extra, module = _EXTRAS[kind]
        if find_spec(module) is None:
            raise UnreadableFile(
                f'reading {kind} files needs the "{extra}" extra of bci-online. Install that '
                f"(pip install {module}), or {_EXPORT}."
            )
    try:
        yield
    except (UnreadableFile, ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        if kind in _WELL_KNOWN:
            raise
        raise UnreadableFile(
            f"it is incomplete, or a variant of the {kind} format that is not read "
            f"({detail_of(error)}). Copy all of it again, or {_EXPORT}."
        ) from error


def open_recording(path: Path, kind: str) -> Any:
    """Open the file as MNE's `Raw` or `Epochs`. `kind` is its name from `formats.format_of`."""
    if kind == "Neuroscan":
        return _open_neuroscan(path)
    if kind == "EGI":
        return mne.io.read_raw_egi(path)
    if kind == "ANT Neuro":
        # antio crashes the process on a file without a date of birth, which is not needed here.
        with patch("antio.parser.read_subject_info", return_value=("", "", 0, None)):
            return mne.io.read_raw_ant(path)
    if kind == "Curry":
        return mne.io.read_raw_curry(path)
    try:
        raw = mne.io.read_raw(path)
    except (TypeError, ValueError) as error:
        if kind == "EEGLAB" and "trials" in str(error):
            return mne.read_epochs_eeglab(path)
        content = mne.what(path) if kind == "FIF" else "unknown"
        if content == "epochs":
            return mne.read_epochs(path, preload=False, proj=False)
        if content not in ("raw", "unknown"):
            raise UnreadableFile(
                f"it holds MNE's {content} data. Give the raw recording, or its epochs."
            ) from error
        raise
    if path.suffix.lower() == ".fif":
        _drop_unfinished_buffer(raw)
    return raw


def _drop_unfinished_buffer(raw: Any) -> None:
    """MNE counts the last buffer of a FIF file that was cut off, and then fails on it."""
    try:
        raw.get_data(start=raw.n_times - 1)
    except (ValueError, RuntimeError):
        raw.crop(tmax=raw.times[-1] - raw.buffer_size_sec)


def _open_neuroscan(path: Path) -> Any:
    """Open a .cnt file, even if a wrong sample count keeps MNE from telling 16 bits from 32."""
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError:
        return mne.io.read_raw_cnt(
            path, data_format=_neuroscan_sample_type(path), recompute_n_samples=True
        )


def _neuroscan_sample_type(path: Path) -> str:
    """Tell int32 from int16: the upper half of a 32-bit sample hardly changes between samples."""
    count = int(np.fromfile(path, "<u2", 1, offset=_NEUROSCAN_COUNT_AT)[0])
    start = _NEUROSCAN_HEADER_BYTES + _NEUROSCAN_CHANNEL_BYTES * count
    words = np.fromfile(path, "<i2", 2**18, offset=start).astype(float)
    halves = words[: len(words) // (2 * count) * 2 * count].reshape(-1, count, 2)
    lower, upper = np.median(np.abs(np.diff(halves, axis=0)), axis=0).mean(axis=0)
    return "int32" if lower > 10 * upper else "int16"


@contextmanager
def with_lowercase_suffix(path: Path) -> Iterator[Path]:
    """Yield a path to the same recording whose suffix is in lower case.

    Some readers know `.edf` but not `.EDF`. Where the file system tells those apart, the recording
    is linked into a temporary folder.
    """
    lowercase = path.with_suffix(path.suffix.lower())
    if lowercase.exists() and lowercase.samefile(path):
        yield lowercase
        return
    with tempfile.TemporaryDirectory() as folder:
        # MNE looks for a recording's other files beside it, under either spelling.
        for sibling in path.parent.iterdir():
            if sibling.name.casefold().startswith(path.stem.casefold() + "."):
                endings = sibling.name[len(path.stem) :]
                for name in {sibling.name, path.stem + endings.lower()}:
                    _link(sibling, Path(folder, name))
        _link(path, Path(folder, lowercase.name))
        yield Path(folder, lowercase.name)


@contextmanager
def with_renamed_companions(header: Path, notices: list[str]) -> Iterator[Path]:
    """Yield a BrainVision header whose data and marker files exist, and add to `notices`.

    The header names those files, and still has the old names after a user renames all three. In
    that case a corrected copy is made in a temporary folder.
    """
    text = header.read_bytes()
    companions = {}
    renamed = []
    for key, named in _BRAINVISION_COMPANION.findall(text):
        stated = header.parent / named.decode(errors="replace").strip().replace("$b", header.stem)
        namesakes = (
            header.with_suffix(end) for end in (stated.suffix or ".eeg", *_USUAL_ENDINGS[key])
        )
        companions[key] = next((path for path in namesakes if path.is_file()), stated)
        if companions[key] != stated and stated.is_file():
            if not companions[key].samefile(stated):
                notices.append(
                    f"it names {stated.name}, which is read, and not {companions[key].name}."
                )
            companions[key] = stated
        elif companions[key] != stated:
            renamed.append(f"{companions[key].name} for {stated.name}")
    if not renamed:
        yield header
        return
    notices.append(f"it names files that are gone, so it takes {' and '.join(renamed)}.")
    with tempfile.TemporaryDirectory() as folder:
        for companion in filter(Path.is_file, companions.values()):
            _link(companion, Path(folder, f"part{companion.suffix}"))
        copy = Path(folder, f"part{header.suffix}")
        copy.write_bytes(
            _BRAINVISION_COMPANION.sub(
                lambda match: match[1] + f"=part{companions[match[1]].suffix}".encode(), text
            )
        )
        yield copy


def _link(source: Path, link: Path) -> None:
    link.unlink(missing_ok=True)
    with suppress(OSError):  # Windows lets few users make links
        link.symlink_to(source.resolve())
    if not link.exists():  # Wine reports success, and makes nothing
        shutil.copyfile(source, link)
