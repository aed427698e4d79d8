"""Which cues mean which class."""

from collections import Counter
from collections.abc import Sequence

from bci_online.decoding.settings import GAPS, REST, Settings
from bci_online.errors import InputError, listing
from bci_online.recordings.cues import cue_key
from bci_online.recordings.recording import Recording

_MOST_CLASSES = 16  # pairwise models grow with its square


def _cue_listing(recordings: Sequence[Recording]) -> str:
    counts = Counter(cue.name for recording in recordings for cue in recording.cues)
    return listing((f"{name} ({count})" for name, count in sorted(counts.items())), most=30)


def _matching(wanted: str, recordings: Sequence[Recording]) -> list[str]:
    """Cue names for what the user typed. BrainVision's `Stimulus/S  1` answers to `S1`."""
    found: list[str] = []
    for recording in recordings:  # each may spell it differently, or use `r` and `R` for two cues
        own = {cue.name for cue in recording.cues}
        found += {wanted} & own or sorted(name for name in own if cue_key(name) == cue_key(wanted))
    if not found:
        raise InputError(
            f'no cue is named "{wanted}". The cues found are {_cue_listing(recordings)}. '
            "Use those names in --events and --rest."
        )
    return found


def resolve_events(recordings: Sequence[Recording], settings: Settings) -> Settings:
    """Settings whose `events` hold every cue to use, rest included, as the files spell it."""
    if not any(recording.cues for recording in recordings):
        raise InputError(
            f"there are no cues in {listing(recording.name for recording in recordings)}. "
            "Give them in a second file with --cues."
        )
    asked, rest = settings.events, settings.rest
    if not asked:
        present = {cue.name for recording in recordings for cue in recording.cues}
        asked = {c: name for r in recordings for c, name in r.events.items() if c in present}
        rest = rest or next((r.rest for r in recordings if r.rest in present), None)
    if not asked:
        raise InputError(
            f"say which cues are which class with --events CUE=CLASS,CUE=CLASS. "
            f"The cues found are {_cue_listing(recordings)}."
        )
    events = {
        name: REST if label.casefold() == REST else label
        for cue, label in asked.items()
        for name in _matching(cue, recordings)
    }
    if rest is not None and rest.casefold() == GAPS:
        rest = GAPS
    elif rest is not None:
        for name in _matching(rest, recordings):
            if events.setdefault(name, REST) != REST:
                raise InputError(f'cue "{name}" is in both --events and --rest. Keep it in one.')
    resolved = settings.model_copy(update={"events": events, "rest": rest})
    commands = [name for name in class_names(resolved) if name != REST]
    if not 2 <= len(commands) <= _MOST_CLASSES:
        raise InputError(
            f"calibration needs at least two classes besides rest, and at most {_MOST_CLASSES}, "
            f"but has {listing(commands)}. The cues found are {_cue_listing(recordings)}. "
            "Name the classes with --events."
        )
    return resolved


def class_names(settings: Settings) -> tuple[str, ...]:
    """The command classes in the order given, then rest if there is any."""
    names = dict.fromkeys(settings.events.values())
    has_rest = REST in names or settings.rest == GAPS
    return (*(name for name in names if name != REST), *([REST] if has_rest else []))
