"""Opening a file with the right one of MNE's readers, and saying why that fails."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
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
_NEUROSCAN_HEADER_BYTES, _NEUROSCAN_CHANNEL_BYTES, _NEUROSCAN_COUNT_AT = 900, 75, 370


@contextmanager
def quietly() -> Iterator[None]:
    """Stdout is for results, but some readers print; and Curry's sets up the root logger."""
    root, guard = logging.getLogger(), logging.NullHandler()
    root.addHandler(guard)  # `basicConfig` leaves a logger with a handler alone
    try:
        with redirect_stdout(sys.stderr), mne.utils.catch_logging("warning"):
            yield
    finally:
        root.removeHandler(guard)


@contextmanager
def failures_of(kind: str, path: Path) -> Iterator[None]:
    """MNE reads only some variants of a maker's format, so a failure need not be the file's."""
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
    """MNE's `Raw`, or `Epochs`."""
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
    """The header's sample count is often wrong, and MNE then cannot tell 16 bits from 32."""
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError:
        return mne.io.read_raw_cnt(path, data_format=_number_type(path), recompute_n_samples=True)


def _number_type(path: Path) -> str:
    """The upper half of a 32-bit sample hardly changes from one sample to the next."""
    count = int(np.fromfile(path, "<u2", 1, offset=_NEUROSCAN_COUNT_AT)[0])
    start = _NEUROSCAN_HEADER_BYTES + _NEUROSCAN_CHANNEL_BYTES * count
    words = np.fromfile(path, "<i2", 2**18, offset=start).astype(float)
    halves = words[: len(words) // (2 * count) * 2 * count].reshape(-1, count, 2)
    lower, upper = np.median(np.abs(np.diff(halves, axis=0)), axis=0).mean(axis=0)
    return "int32" if lower > 10 * upper else "int16"
