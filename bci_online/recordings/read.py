"""`read_recording`, which picks a format's reader and turns every failure into a short message."""

import hashlib
import os
from importlib import import_module
from math import isfinite
from pathlib import Path

from bci_online.eeg.units import given_scale
from bci_online.errors import InputError, listing
from bci_online.limits import MAX_RATE_HZ
from bci_online.recordings import formats, graz
from bci_online.recordings.finish import set_rate, to_recording
from bci_online.recordings.options import ReadOptions
from bci_online.recordings.parsed_file import ParsedFile, UnreadableFile
from bci_online.recordings.recording import Recording
from bci_online.recordings.refusals import check_file, explain_read_errors
from bci_online.recordings.sidecar import add_cues
from bci_online.recordings.trial_files import read_folder
from bci_online.recordings.trigger_pins import apply_mask, spare_pin_notices

_DEFAULTS = ReadOptions()
# Each module has `read_file(path, options)`, and is imported on use: their libraries load slowly.
_READERS = {formats.XDF: "xdf", formats.MATRICES: "matrices.read", formats.TEXT: "text.read"}


def read_recording(source: object, options: ReadOptions = _DEFAULTS) -> Recording:
    """A path, or MNE `Raw` or `Epochs`, as a `Recording`. Raises InputError if it is unusable."""
    if isinstance(source, Recording):
        return source
    _check_options(options)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    with explain_read_errors(path or "the recording"):
        parsed = _read_path(path, options) if path else _read_object(source, options)
        set_rate(parsed, options.rate)
        # --markers may name a source in the recording, or else a column of its file of cues.
        is_chosen = options.markers is not None and parsed.choose_markers(options.markers)
        graz.mark_trials(parsed)
        if options.cues is not None or not is_chosen:
            add_cues(parsed, path, options.cues, None if is_chosen else options.markers)
        if options.markers is not None and not is_chosen:
            _choose_markers(parsed, options.markers)
        if options.trigger_mask is None:
            parsed.notices += spare_pin_notices(parsed.cues)
        else:
            apply_mask(parsed, options.trigger_mask)
        name = (path.name or path.resolve().name) if path else type(source).__name__
        return to_recording(parsed, options.unit, name, _sha256(path, parsed))


def _check_options(options: ReadOptions) -> None:
    given_scale(options.unit)
    if options.trigger_mask is not None and options.trigger_mask < 1:
        raise InputError(f"--trigger-mask must be above 0, not {options.trigger_mask}.")
    if options.rate is not None and not (
        isfinite(options.rate) and 0 < options.rate <= MAX_RATE_HZ
    ):
        raise InputError(f"--rate must be above 0 and at most {MAX_RATE_HZ}, not {options.rate:g}.")


def _choose_markers(parsed: ParsedFile, wanted: str) -> None:
    if not parsed.choose_markers(wanted):
        names = listing((f'"{source.name}"' for source in parsed.marker_sources), most=12)
        raise UnreadableFile(
            f'no marker stream or column in it is called "{wanted}". It has {names}. '
            "Give one of those with --markers, or leave that out."
        )
    graz.mark_trials(parsed)


def _read_path(path: Path, options: ReadOptions) -> ParsedFile:
    if not formats.is_mff(path):
        if path.is_dir():
            return read_folder(path, lambda trial_path: _read_trial(trial_path, options))
        check_file(path)
    path = formats.main_file(path)
    kind = formats.format_of(path)
    if kind in _READERS:
        parsed: ParsedFile = import_module(f"{__package__}.{_READERS[kind]}").read_file(
            path, options
        )
    else:
        from bci_online.recordings.from_mne.read import read_file

        parsed = read_file(path, options, kind)
    if options.stream is not None and kind != formats.XDF and path.suffix.lower() != ".mat":
        parsed.notices.append("--stream does not apply to it: it holds one recording.")
    return parsed


def _read_trial(path: Path, options: ReadOptions) -> ParsedFile:
    parsed = _read_path(path, options)
    set_rate(parsed, options.rate)
    return parsed


def _read_object(source: object, options: ReadOptions) -> ParsedFile:
    from bci_online.recordings.from_mne.read import read_object

    return read_object(source, options)


def _sha256(path: Path | None, parsed: ParsedFile) -> str:
    """The hash of the file, or of the samples if the source is not a single file."""
    if path is None or path.is_dir():
        return hashlib.sha256(parsed.samples.data).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
