"""A folder with one trial in each file, whose class is in the name of the file or its folder."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from bci_online.eeg.markers import cue_name
from bci_online.errors import listing
from bci_online.limits import MAX_TRIAL_FILES
from bci_online.recordings import formats
from bci_online.recordings.epochs import join_trials
from bci_online.recordings.parsed_file import (
    RATE_TOLERANCE,
    Columns,
    ParsedFile,
    UnreadableFile,
    check_size,
)
from bci_online.recordings.refusals import explain_read_errors

_NO_TRIALS = (
    "it is a folder. Give the files in it; or put one trial in each file, with its class in the "
    "name of the file or of its folder."
)
_LONGEST_TRIAL_S = 120.0
_MOST_CUES = 3  # a trial's file may mark its own start and end


def read_folder(folder: Path, read_one: Callable[[Path], ParsedFile]) -> ParsedFile:
    """Read each trial's file with `read_one`, and join the trials into one recording."""
    paths = _trial_paths(folder)
    labels, origin = _labels(paths)
    trials: list[ParsedFile] = []
    n_samples = 0
    for path in paths:
        with explain_read_errors(path):
            parsed = read_one(path)
            _check_alike(parsed, trials[0] if trials else parsed, paths[0])
        if len(parsed.cues) > _MOST_CUES or parsed.duration_s > _LONGEST_TRIAL_S:
            raise UnreadableFile(_NO_TRIALS)
        n_samples += len(parsed.samples)
        check_size(n_samples, parsed.samples.shape[1])
        trials.append(parsed)
    first = trials[0]
    width = len(first.columns.channels)
    columns = Columns([*range(width)], first.columns.channels, first.columns.ignored, ())
    scales = [np.broadcast_to(np.array(trial.scale, dtype=float), width) for trial in trials]
    # Bring every trial to the unit of the first.
    for parsed, scale in zip(trials, scales, strict=True):
        parsed.samples *= np.nan_to_num(scale / scales[0], nan=1.0)
    joined = join_trials([trial.samples.T for trial in trials], labels, columns, first.rate)
    for parsed, start in zip(trials, [0, *joined.breaks], strict=True):
        joined.breaks += [start + sample for sample in parsed.breaks]
    joined.scale = first.scale
    joined.notices += [*first.columns.notices, *first.notices]
    joined.notices.append(f"its {len(paths)} files are one trial each, of the class in {origin}.")
    return joined


def _trial_paths(folder: Path) -> list[Path]:
    """The files with the commonest ending, ordered by the numbers in their names.

    That is most likely the order in which they were recorded.
    """
    recordings = list(islice(_recordings_in(folder), MAX_TRIAL_FILES + 1))
    if len(recordings) > MAX_TRIAL_FILES:
        raise UnreadableFile(
            f"it holds more than the limit of {MAX_TRIAL_FILES:,} files. Split it, or save the "
            "trials as one .npz."
        )
    commonest = Counter(path.suffix.lower() for path in recordings).most_common(1)
    paths = [path for path in recordings if path.suffix.lower() == commonest[0][0]]
    return sorted(paths, key=lambda path: ([*map(int, re.findall(r"\d+", path.stem))], path))


def _recordings_in(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*"):
        parts = path.relative_to(folder).parts
        is_hidden = any(part.startswith((".", "__MACOSX", "~$")) for part in parts)
        is_documentation = path.stem.casefold() in ("readme", "license", "labels", "info", "notes")
        if formats.has_known_ending(path) and not (is_hidden or is_documentation):
            yield path


def _labels(paths: Sequence[Path]) -> tuple[list[str], str]:
    """Each file's class, and a phrase that says where the classes were found.

    A class is made of the words that differ between the files' names, or is the folder's name.
    """
    words = [re.findall(r"[^\W\d_]+", cue_name(path.stem).casefold()) for path in paths]
    shared = set.intersection(*map(set, words)) if words else set()
    by_name = ["_".join(word for word in file_words if word not in shared) for file_words in words]
    by_folder = [cue_name(path.parent.name) for path in paths]
    candidates = [(by_name, "its name"), (by_folder, "its folder's name")]
    # If both the names and the folders vary, the folders are the classes, unless each folder holds
    # every name.
    if len(set(zip(by_name, by_folder, strict=True))) != len(set(by_name)) * len(set(by_folder)):
        candidates.reverse()
    for labels, origin in candidates:
        if all(labels) and 1 < len(set(labels)) <= len(paths) / 2:
            return labels, origin
    raise UnreadableFile(_NO_TRIALS)


def _check_alike(parsed: ParsedFile, first: ParsedFile, first_path: Path) -> None:
    if not len(parsed.samples):
        raise UnreadableFile("it has no samples. Move it out of the folder.")
    if parsed.columns.channels != first.columns.channels:
        raise UnreadableFile(
            f"it has the channels {listing(parsed.columns.channels)}, and {first_path.name} has "
            f"{listing(first.columns.channels)}. Move it away, or give --channel-names."
        )
    if abs(parsed.rate / first.rate - 1) > RATE_TOLERANCE:
        raise UnreadableFile(
            f"its rate is {parsed.rate:g} Hz, and that of {first_path.name} {first.rate:g} Hz. "
            "Move it away, or give --rate."
        )
