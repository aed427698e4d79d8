"""Which recordings the decoder learns from, and why each of the others is left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from bci_online.decoding.settings import Settings
from bci_online.eeg.channels import absent_channels, channel_key, find_channels
from bci_online.eeg.scalp import scalp_position
from bci_online.errors import listing
from bci_online.imagery import IDLE, REST
from bci_online.session.folder import Cap
from bci_online.session.learning.history import RecordingFile
from bci_online.session.plan import FEWEST_TRIALS, SHORTEST_REST_S, Plan

BY_THE_OPERATOR = "you left it out"
OTHER_CAP = "it is from another cap"
OTHER_NAMES = "its channels had other names"
OLD = "newer ones are enough"

_MOST_MOVEMENTS = 100  # the newest; a refit stays quick, and follows a person who is learning
_MOST_RESTS = 3
_LEAST_SHARED = 0.75  # of either cap's channels


@dataclass
class Selection:
    electrodes: list[str]  # those of the cap that the settings ask for
    used: list[RecordingFile] = field(default_factory=list)  # oldest first
    left_out: dict[RecordingFile, str] = field(default_factory=dict)  # to the reason
    lacking: dict[str, RecordingFile] = field(
        default_factory=dict
    )  # electrode, to where it last failed

    def counts(self) -> Counter[str]:
        return _cues(self.used)


def select(files: Sequence[RecordingFile], cap: Cap, plan: Plan, *, is_named: bool) -> Selection:
    """`is_named`: the operator has named this stream's channels, and may have corrected them."""
    chosen, classes = Selection(_electrodes(cap, plan.decoding)), plan.classes
    rests = movements = 0
    for file in reversed(files):
        is_rest = file.entry.kind == "rest"
        is_enough = rests >= _MOST_RESTS if is_rest else movements >= _MOST_MOVEMENTS
        reason = _misfit(file, cap, is_named) or (OLD if is_enough else _fault(file, classes))
        if reason:
            chosen.left_out[file] = reason
            file.forget()
        else:
            chosen.used.insert(0, file)
            rests, movements = rests + is_rest, movements + _movements([file], classes)
    for electrode in chosen.electrodes:
        _bring_back(electrode, chosen, classes)
    return chosen


def _electrodes(cap: Cap, settings: Settings) -> list[str]:
    keys = {*map(channel_key, settings.channels or cap.channels)}
    keys -= {*map(channel_key, settings.exclude)}
    return [name for name in cap.channels if channel_key(name) in keys]


def _misfit(file: RecordingFile, cap: Cap, is_named: bool) -> str | None:
    if file.entry.is_left_out:
        return BY_THE_OPERATOR
    if file.header is None:
        return None  # reading it will say what is wrong
    then = file.header.cap
    places = [at for at in find_channels(cap.channels, then.channels) if at is not None]
    sites = sum(scalp_position(name) is not None for name in then.channels)
    if len(places) < _LEAST_SHARED * max(len(cap.channels), sites):
        return OTHER_CAP
    # A file keeps the stream's order, so another order means that a name has moved.
    has_moved = is_named and then.stream == cap.stream and places != sorted(places)
    return OTHER_NAMES if has_moved else None


def _fault(file: RecordingFile, classes: Sequence[str]) -> str | None:
    if (recording := file.recording) is None:
        return f"it cannot be read ({file.damage})" if file.entry.size else "it is empty"
    usable_s, whole_s = file.quality.usable_s, len(recording.samples) / recording.rate
    if file.entry.kind == "rest":
        rest_s = sum(cue.duration_s for cue in recording.cues if cue.name == IDLE)
        if rest_s < SHORTEST_REST_S - 1:
            return f"it holds {rest_s:.0f} s of rest, and {SHORTEST_REST_S:g} s are needed"
    elif not (_movements([file], classes) or _cues([file])[REST]):
        return "no trial was finished"
    is_short = file.entry.kind == "rest" and usable_s < SHORTEST_REST_S - 1
    if is_short or usable_s < whole_s / 2 or len(recording.channels) - len(file.quality.dead) < 2:
        return "its signal was flat"
    return None


def _bring_back(electrode: str, chosen: Selection, classes: Sequence[str]) -> None:
    """Once an electrode works again, and in as many trials, it is worth more than those without."""
    without = [own for own in chosen.used if _lacks(own, electrode)]
    if not without:
        return
    sound = [own for own in chosen.used if own not in without]
    lost, counts = _movements(without, classes), _cues(sound)
    is_enough = not lost or (
        _movements(sound, classes) >= lost
        and min(map(counts.__getitem__, classes)) >= FEWEST_TRIALS
    )
    keeps_rest = counts[IDLE] or not _cues(without)[IDLE]
    if chosen.used[-1] in sound and is_enough and keeps_rest:
        chosen.used = sound
        chosen.left_out |= dict.fromkeys(without, f"{electrode} did not work in it")
    else:
        chosen.lacking[electrode] = without[-1]


def lacking_notice(chosen: Selection) -> str:
    files = listing(dict.fromkeys(own.entry.path.name for own in chosen.lacking.values()), 2)
    return (
        f"the decoder does without {listing(chosen.lacking)}, which did not work in {files}. "
        "Mend the contact: it comes back after a rest and as many trials with it."
    )


def _lacks(file: RecordingFile, electrode: str) -> bool:
    assert file.recording is not None
    is_dead = channel_key(electrode) in map(channel_key, file.quality.dead)
    return is_dead or bool(absent_channels([electrode], file.recording.channels))


def _cues(files: Sequence[RecordingFile]) -> Counter[str]:
    return Counter(cue.name for own in files if own.recording for cue in own.recording.cues)


def _movements(files: Sequence[RecordingFile], classes: Sequence[str]) -> int:
    return sum(map(_cues(files).__getitem__, classes))
