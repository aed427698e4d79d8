"""One entry for every format: picks the reader, and turns every failure into a short message."""

import hashlib
import os
from importlib import import_module
from math import isfinite
from pathlib import Path

from bci_online.eeg.units import given_scale
from bci_online.errors import InputError, listing
from bci_online.limits import MAX_RATE_HZ
from bci_online.recordings import formats, graz
from bci_online.recordings.draft import Draft, Unreadable
from bci_online.recordings.finish import finish, set_rate
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.recording import Recording
from bci_online.recordings.refusals import check_file, explained
from bci_online.recordings.sidecar import add_cues
from bci_online.recordings.trial_files import read_folder
from bci_online.recordings.trigger_pins import apply_mask, spare_pin_notices

_DEFAULTS = ReadOptions()
# Each module has `read_file(path, options)`, and is imported on use: their libraries load slowly.
_READERS = {formats.XDF: "xdf", formats.MATRICES: "matrices.read", formats.TEXT: "text.export"}


def read_recording(source: object, options: ReadOptions = _DEFAULTS) -> Recording:
    """A path, or MNE `Raw` or `Epochs`, as a `Recording`. Raises InputError if it is unusable."""
    if isinstance(source, Recording):
        return source
    _check_options(options)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    with explained(path or "the recording"):
        draft = _read_path(path, options) if path else _read_object(source, options)
        set_rate(draft, options.rate)
        is_chosen = options.markers is not None and draft.choose_markers(options.markers)
        graz.mark_trials(draft)
        if options.cues is not None or not is_chosen:
            add_cues(draft, path, options.cues, None if is_chosen else options.markers)
        if options.markers is not None and not is_chosen:
            _choose_markers(draft, options.markers)
        if options.trigger_mask is None:
            draft.notices += spare_pin_notices(draft.cues)
        else:
            apply_mask(draft, options.trigger_mask)
        name = (path.name or path.resolve().name) if path else type(source).__name__
        return finish(draft, options.unit, name, _sha256(path, draft))


def _check_options(options: ReadOptions) -> None:
    given_scale(options.unit)
    if options.trigger_mask is not None and options.trigger_mask < 1:
        raise InputError(f"--trigger-mask must be above 0, not {options.trigger_mask}.")
    if options.rate is not None and not (
        isfinite(options.rate) and 0 < options.rate <= MAX_RATE_HZ
    ):
        raise InputError(f"--rate must be above 0 and at most {MAX_RATE_HZ}, not {options.rate:g}.")


def _choose_markers(draft: Draft, wanted: str) -> None:
    if not draft.choose_markers(wanted):
        names = listing((f'"{source.name}"' for source in draft.marker_sources), most=12)
        raise Unreadable(
            f'no marker stream or column in it is called "{wanted}". It has {names}. '
            "Give one of those with --markers, or leave that out."
        )
    graz.mark_trials(draft)


def _read_path(path: Path, options: ReadOptions) -> Draft:
    if not formats.is_mff(path):
        if path.is_dir():
            return read_folder(path, lambda one: _read_trial(one, options))
        check_file(path)
    path = formats.main_part(path)
    kind = formats.format_of(path)
    if kind in _READERS:
        draft: Draft = import_module(f"{__package__}.{_READERS[kind]}").read_file(path, options)
    else:
        from bci_online.recordings.from_mne.read import read_file

        draft = read_file(path, options, kind)
    if options.stream is not None and kind != formats.XDF and path.suffix.lower() != ".mat":
        draft.notices.append("--stream does not apply to it: it holds one recording.")
    return draft


def _read_trial(path: Path, options: ReadOptions) -> Draft:
    set_rate(draft := _read_path(path, options), options.rate)
    return draft


def _read_object(source: object, options: ReadOptions) -> Draft:
    from bci_online.recordings.from_mne.read import read_object

    return read_object(source, options)


def _sha256(path: Path | None, draft: Draft) -> str:
    if path is None or path.is_dir():
        return hashlib.sha256(draft.samples.data).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
