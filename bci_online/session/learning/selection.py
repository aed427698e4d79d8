"""Which recordings the decoder learns from, and why each of the others is left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import absent_channels, channel_key, find_channels
from bci_online.eeg.scalp import scalp_position
from bci_online.errors import listing
from bci_online.imagery import IDLE, REST
from bci_online.recordings.recording import Recording
from bci_online.session.folder import Cap
from bci_online.session.learning.history import RecordingFile
from bci_online.session.plan import FEWEST_TRIALS, SHORTEST_REST_S, Plan

BY_THE_OPERATOR = "you left it out"
OTHER_CAP = "it is from another cap"
OTHER_NAMES = "its channels had other names"
OLD = "newer ones are enough"

# Only the newest movements are used, so that a refit stays quick and follows a person who is
# learning.
_MOST_MOVEMENTS = 100
_MOST_RESTS = 3
_LEAST_SHARED = 0.75  # the share of either cap's channels that the two must have in common


@dataclass
class Selection:
    """The recordings that a decoder is to learn from, and those that it is not."""

    electrodes: list[str]  # those of the cap that the settings ask for
    used: list[RecordingFile] = field(default_factory=list)  # oldest first
    left_out: dict[RecordingFile, str] = field(default_factory=dict)  # each with its reason
    # Each electrode that the decoder does without, and the last recording in which it failed.
    lacking: dict[str, RecordingFile] = field(default_factory=dict)

    def counts(self) -> Counter[str]:
        return _cue_counts(self.used)

    def recordings(self) -> list[Recording]:
        return [file.recording for file in self.used if file.recording]


def select(files: Sequence[RecordingFile], cap: Cap, plan: Plan, *, is_named: bool) -> Selection:
    """Select the newest usable recordings from this cap.

    `is_named` says that the operator has named this stream's channels, and so may have corrected
    them since an earlier recording.
    """
    selection = Selection(_electrodes(cap, plan.decoding))
    classes = plan.classes
    rests = movements = 0
    for file in reversed(files):
        is_rest = file.entry.kind == "rest"
        is_enough = rests >= _MOST_RESTS if is_rest else movements >= _MOST_MOVEMENTS
        reason = _why_excluded(file, cap, is_named) or (
            OLD if is_enough else _why_unusable(file, classes)
        )
        if reason:
            selection.left_out[file] = reason
            file.forget()
        else:
            selection.used.insert(0, file)
            rests += is_rest
            movements += _movement_count([file], classes)
    for electrode in selection.electrodes:
        _restore_electrode(electrode, selection, classes)
    return selection


def _electrodes(cap: Cap, settings: Settings) -> list[str]:
    keys = {*map(channel_key, settings.channels or cap.channels)}
    keys -= {*map(channel_key, settings.exclude)}
    return [name for name in cap.channels if channel_key(name) in keys]


def _why_excluded(file: RecordingFile, cap: Cap, is_named: bool) -> str | None:
    """A reason to leave a recording out that needs only its header, and not its signal."""
    if file.entry.is_left_out:
        return BY_THE_OPERATOR
    if file.header is None:
        return None  # reading it will say what is wrong
    recorded_cap = file.header.cap
    indices = [
        index for index in find_channels(cap.channels, recorded_cap.channels) if index is not None
    ]
    sites = sum(scalp_position(name) is not None for name in recorded_cap.channels)
    if len(indices) < _LEAST_SHARED * max(len(cap.channels), sites):
        return OTHER_CAP
    # A file keeps the stream's order, so another order means that a name has moved.
    has_moved = is_named and recorded_cap.stream == cap.stream and indices != sorted(indices)
    return OTHER_NAMES if has_moved else None


def _why_unusable(file: RecordingFile, classes: Sequence[str]) -> str | None:
    if (recording := file.recording) is None:
        return f"it cannot be read ({file.damage})" if file.entry.size else "it is empty"
    usable_s, whole_s = file.quality.usable_s, len(recording.samples) / recording.rate
    if file.entry.kind == "rest":
        rest_s = sum(cue.duration_s for cue in recording.cues if cue.name == IDLE)
        if rest_s < SHORTEST_REST_S - 1:
            return f"it holds {rest_s:.0f} s of rest, and {SHORTEST_REST_S:g} s are needed"
    elif not (_movement_count([file], classes) or _cue_counts([file])[REST]):
        return "no trial was finished"
    is_short = file.entry.kind == "rest" and usable_s < SHORTEST_REST_S - 1
    if is_short or usable_s < whole_s / 2 or len(recording.channels) - len(file.quality.dead) < 2:
        return "its signal was flat"
    return None


def _restore_electrode(electrode: str, selection: Selection, classes: Sequence[str]) -> None:
    """Drop the recordings in which an electrode failed, once it has worked in as many trials.

    Until then they are kept, and the decoder does without the electrode.
    """
    without = [file for file in selection.used if _lacks(file, electrode)]
    if not without:
        return
    working = [file for file in selection.used if file not in without]
    lost = _movement_count(without, classes)
    counts = _cue_counts(working)
    is_enough = not lost or (
        _movement_count(working, classes) >= lost
        and min(counts[name] for name in classes) >= FEWEST_TRIALS
    )
    keeps_rest = counts[IDLE] or not _cue_counts(without)[IDLE]
    if selection.used[-1] in working and is_enough and keeps_rest:
        selection.used = working
        selection.left_out |= dict.fromkeys(without, f"{electrode} did not work in it")
    else:
        selection.lacking[electrode] = without[-1]


def lacking_notice(selection: Selection) -> str:
    files = listing(dict.fromkeys(file.entry.path.name for file in selection.lacking.values()), 2)
    return (
        f"the decoder does without {listing(selection.lacking)}, which did not work in {files}. "
        "Mend the contact: it comes back after a rest and as many trials with it."
    )


def _lacks(file: RecordingFile, electrode: str) -> bool:
    assert file.recording is not None
    is_dead = channel_key(electrode) in map(channel_key, file.quality.dead)
    return is_dead or bool(absent_channels([electrode], file.recording.channels))


def _cue_counts(files: Sequence[RecordingFile]) -> Counter[str]:
    return Counter(cue.name for file in files if file.recording for cue in file.recording.cues)


def _movement_count(files: Sequence[RecordingFile], classes: Sequence[str]) -> int:
    counts = _cue_counts(files)
    return sum(counts[name] for name in classes)
