"""The named arrays in a NumPy or MATLAB file. Nothing pickled is ever loaded."""

import re
import warnings
import zipfile
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from bci_online.eeg.markers import cue_name
from bci_online.limits import MAX_VALUES
from bci_online.recordings.cues import UNLABELLED
from bci_online.recordings.parsed_file import UnreadableFile, check_size

_PICKLED = object()


class Variables:
    """A file's variables or a struct's fields, looked up by any of several names.

    Letter case and underscores in the names do not matter. The first name that is present wins.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = values

    def name_of(self, *keys: str) -> str:
        """The file's spelling of the first of `keys` that it has; empty if it has none."""
        names = {_key(name): name for name in self.values}
        return next((names[key] for key in map(_key, keys) if key in names), "")

    def name_matching(self, pattern: re.Pattern[str]) -> str:
        """The first name that fits, in lower case and without underscores; empty if none does."""
        return next((name for name in self.values if pattern.fullmatch(_key(name))), "")

    def get(self, *keys: str) -> Any:
        """The variable's value, or None if it is absent. A pickled one is refused."""
        name = self.name_of(*keys)
        if name and self.values[name] is _PICKLED:
            raise UnreadableFile(
                f'"{name}" in it is pickled, and pickled content is never loaded. Save it as an '
                "array of numbers or of strings, such as with .astype(str)."
            )
        return self.values[name] if name else None

    def numbers(self, *keys: str) -> Any:
        """An optional numeric array; empty if the variable is absent or holds anything else."""
        value = self.values.get(self.name_of(*keys))
        is_numbers = isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
        return value if is_numbers else np.empty(0)

    def struct(self, *keys: str) -> dict[str, Any]:
        """A struct's fields; empty if the variable is absent or is no struct."""
        value = self.values.get(self.name_of(*keys))
        return value if isinstance(value, dict) else {}

    def without(self, name: str) -> "Variables":
        return Variables({other: value for other, value in self.values.items() if other != name})

    def words(self, *keys: str) -> list[str] | None:
        value = self.get(*keys)
        return None if value is None else as_strings(value)

    def number(self, *keys: str) -> float | None:
        value = self.get(*keys)
        return None if value is None or not np.size(value) else float(np.ravel(value)[0])

    def arrays(self) -> list[str]:
        """The names of the variables that may be the signal: matrices, and whatever is pickled."""
        return [
            name
            for name, value in self.values.items()
            if value is _PICKLED or (isinstance(value, np.ndarray) and np.squeeze(value).ndim > 1)
        ]


def _key(name: str) -> str:
    return name.lower().replace("_", "")


def as_strings(value: Any) -> list[str]:
    items = np.ravel(value).tolist()
    return [cue_name(item.decode() if isinstance(item, bytes) else item) for item in items]


def class_labels(value: Any, classes: list[str] | None, count: int | None = None) -> list[str]:
    """Turn names, codes or one-hot rows into labels, named after `classes` if those fit.

    `count` is the number of labels expected, if that is known.
    """
    array = np.squeeze(value)
    if array.ndim == 2 and len(array) != count == array.shape[1]:
        array = array.T
    if array.ndim == 2 and np.isin(array, (0, 1)).all() and (array.sum(axis=1) <= 1).all():
        is_named = classes is not None and len(classes) == array.shape[1]
        names = classes if classes and is_named else as_strings(np.arange(array.shape[1]))
        return [names[row.argmax()] if row.any() else UNLABELLED for row in array]
    if array.ndim > 1:
        raise UnreadableFile(f"its labels have the shape {array.shape}. Save one for each trial.")
    labels = [UNLABELLED if label == "nan" else label for label in as_strings(array)]
    size = len(classes or ())
    # Codes may count from 0 or 1, or be -1 and 1. Which it is shows only if every class occurs.
    for codes in (range(size), range(1, size + 1), (-1, 1)):
        named = dict(zip(map(str, codes), classes or (), strict=False))
        if len(named) == size and set(named) == set(labels) - {UNLABELLED}:
            return [named.get(label, label) for label in labels]
    return labels


def load_variables(path: Path) -> Variables:
    if path.suffix.lower() in (".mat", ".set"):
        return Variables(_load_mat(path))
    if path.suffix.lower() == ".npy":
        with path.open("rb") as file:
            return Variables({"data": _load_array(file)})
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > 8 * MAX_VALUES:
            raise UnreadableFile(
                f"unpacked, it exceeds the limit of {MAX_VALUES >> 27} GiB. Split it."
            )
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        return Variables({name[:-4]: _load_array(archive.open(name)) for name in members})


def _load_array(file: Any) -> Any:
    form = np.lib.format
    is_first_version = form.read_magic(file) == (1, 0)
    read_header = form.read_array_header_1_0 if is_first_version else form.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return _PICKLED
    check_size(prod(shape), 1)
    file.seek(0)
    return form.read_array(file, allow_pickle=False)


def _load_mat(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    with path.open("rb") as file:
        if file.read(19) == b"# Created by Octave":
            raise UnreadableFile("Octave's text format is not read. Save it with save -v7.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB classes, which hold nothing that is read
        return {name: v for name, v in read_mat(path).items() if not name.startswith("__")}
