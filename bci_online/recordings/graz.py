"""The event codes of the Graz paradigm, which GDF files and OpenViBE share, and its montage."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bci_online.eeg.channels import find_channels, tidy_name
from bci_online.recordings.cues import cue_key
from bci_online.recordings.parsed_file import ParsedFile
from bci_online.recordings.recording import Cue

CLASS_CODES = {
    "769": "left",
    "770": "right",
    "771": "feet",
    "772": "tongue",
    "773": "hands",
    "774": "down",
    "780": "up",
}
HIDDEN_CLASS = "783"  # the cue of a trial whose class an evaluation file withholds
CHANNELS_2A = (
    *("Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP3", "CP1", "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz"),
)

_NAMED_IN_2A = ("Fz", "C3", "Cz", "C4", "Pz")
_UNNAMED = re.compile(r"EEG(-\d+)?")  # the files say "EEG", and MNE numbers the repeats
_NEW_RUN, _REJECTED_TRIAL = "32766", "1023"
_OPENVIBE_NAMES = {
    "ovtk_gdf_left": "769",
    "ovtk_gdf_right": "770",
    "ovtk_gdf_foot": "771",
    "ovtk_gdf_tongue": "772",
    "ovtk_gdf_down": "774",
    "ovtk_gdf_up": "780",
}
_END_FLAG = 32768  # added to a code, it marks the end of that event
_ARROW_S = 2.0  # a shorter duration is that of the arrow on the screen; imagery goes on after it
_TRIAL_S = 7.0  # from a trial's start to the end of imagery, in data sets 2a and 2b


def complete_names(names: Sequence[str], keep: Sequence[str]) -> list[str]:
    """Fill in the montage of data set 2a, whose GDF files name only five of their 22 electrodes."""
    is_2a = len(names) >= len(CHANNELS_2A) and all(
        tidy_name(name) == electrode if electrode in _NAMED_IN_2A else _UNNAMED.fullmatch(name)
        for name, electrode in zip(names, CHANNELS_2A, strict=False)
    )
    # A calibration made under the numbered names must still find its channels, so then they stay.
    asked = (names[i] for i in find_channels(keep, names) if i is not None)
    if not is_2a or any(map(_UNNAMED.fullmatch, asked)):
        return list(names)
    return [*CHANNELS_2A, *names[len(CHANNELS_2A) :]]


def class_of(name: str) -> str | None:
    """The class that a Graz code or an OpenViBE name stands for, if any."""
    key = cue_key(name)
    return CLASS_CODES.get(_OPENVIBE_NAMES.get(key, key))


def pair_end_marks(marks: Sequence[Cue]) -> list[Cue]:
    """Turn each GDF mark that ends an event into the duration of that event."""
    cues: list[Cue] = []
    open_events: dict[str, int] = {}
    for mark in marks:
        ended_code = str(int(mark.name) - _END_FLAG) if mark.name.isdecimal() else ""
        index = open_events.pop(ended_code, None)
        if index is None:
            open_events[mark.name] = len(cues)
            cues.append(mark)
        else:
            cues[index] = replace(cues[index], duration_s=mark.onset_s - cues[index].onset_s)
    return cues


def mark_trials(parsed: ParsedFile) -> None:
    """Apply the Graz codes: add breaks between runs, and bad spans for rejected trials.

    A cue's duration is dropped if it is only that of the arrow, since imagery goes on after it.
    """
    if not any(_is_trial(cue) for cue in parsed.cues) or parsed.is_cut:
        return
    parsed.breaks += [round(c.onset_s * parsed.rate) for c in parsed.cues if c.name == _NEW_RUN]
    parsed.bad_spans += [
        (cue.onset_s, cue.onset_s + (cue.duration_s if cue.duration_s > _ARROW_S else _TRIAL_S))
        for cue in parsed.cues
        if cue.name == _REJECTED_TRIAL
    ]
    parsed.cues = [
        replace(cue, duration_s=0.0) if _is_trial(cue) and cue.duration_s < _ARROW_S else cue
        for cue in parsed.cues
    ]


def name_classes(parsed: ParsedFile) -> None:
    """Name the classes after the Graz codes among the cues, and warn if they are withheld."""
    names = {cue.name for cue in parsed.cues}
    classes = {n: label for label in CLASS_CODES.values() for n in names if class_of(n) == label}
    parsed.events = classes or parsed.events
    if HIDDEN_CLASS in names:
        parsed.notices.append(
            f"its {HIDDEN_CLASS} cues do not say which class was shown, as in a Graz evaluation "
            "file. To calibrate or evaluate on them, give the true labels with --cues."
        )


def _is_trial(cue: Cue) -> bool:
    return cue.name == HIDDEN_CLASS or class_of(cue.name) is not None
