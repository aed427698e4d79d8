"""Which cues mean which class."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from bci_online.decoding.settings import GAPS, Settings
from bci_online.errors import InputError, listing
from bci_online.imagery import IDLE, REST
from bci_online.pairs import fits_pattern, is_pattern
from bci_online.recordings.cues import cue_key
from bci_online.recordings.recording import Recording

_MOST_CLASSES = 16  # pairwise models grow with its square
_IDLE_FILE = "(idle file)"  # stands in for a rest cue where rest comes from --idle alone


def cue_listing(recordings: Sequence[Recording]) -> str:
    counts = Counter(cue.name for recording in recordings for cue in recording.cues)
    return listing((f"{name} ({count})" for name, count in sorted(counts.items())), most=30)


def matching_cues(wanted: str, recordings: Sequence[Recording]) -> list[str]:
    """Cue names for what the user typed. BrainVision's `Stimulus/S  1` answers to `S1`.

    Where no cue has that name, `*` in it stands for any text and `?` for any one character.
    """
    matches: list[str] = []
    for recording in recordings:  # each may spell it differently, or use `r` and `R` for two cues
        names = {cue.name for cue in recording.cues}
        matches += (
            {wanted} & names
            or sorted(name for name in names if cue_key(name) == cue_key(wanted))
            or sorted(name for name in names if fits_pattern(name, wanted))
        )
    return matches


def split_cues_by_file(recordings: Sequence[Recording], asked: Collection[str]) -> list[Recording]:
    """Rename the cues that `asked` restricts to some files, so that they can be different classes.

    For example, the cue T1 becomes `T1@R06|R10` in the files whose names hold R06 or R10.
    """
    literal = {cue.name for recording in recordings for cue in recording.cues}
    file_specific = [key for key in asked if "@" in key and key not in literal]
    renamed = []
    for recording in recordings:
        names: dict[str, str] = {}
        for key in file_specific:
            cue, _, files = key.rpartition("@")
            if any(fits_pattern(recording.name, f"*{part.strip()}*") for part in files.split("|")):
                names |= dict.fromkeys(matching_cues(cue.strip(), [recording]), key)
        cues = tuple(replace(cue, name=names.get(cue.name, cue.name)) for cue in recording.cues)
        renamed.append(replace(recording, cues=cues) if names else recording)
    return renamed


def _required(wanted: str, recordings: Sequence[Recording]) -> list[str]:
    if matches := matching_cues(wanted, recordings):
        return matches
    hint = ""
    if any("," in cue.name for recording in recordings for cue in recording.cues):
        hint = """ Quote a name that has commas, as in '"a,1"=left', or use a pattern: '*1=left'."""
    raise InputError(
        f'no cue is named "{wanted}". The cues found are {cue_listing(recordings)}.',
        f"Use those names in --events and --rest.{hint}",
    )


def events_named_in_files(recordings: Sequence[Recording]) -> tuple[dict[str, str], str | None]:
    """The classes and the rest cue that the files themselves name."""
    present = {cue.name for recording in recordings for cue in recording.cues}
    events = {
        cue: name
        for recording in recordings
        for cue, name in recording.events.items()
        if cue in present
    }
    return events, next(
        (recording.rest for recording in recordings if recording.rest in present), None
    )


def map_cues(recordings: Sequence[Recording], settings: Settings) -> Settings:
    """Settings whose `events` hold every cue to use, rest included, as the files spell it."""
    if not any(recording.cues for recording in recordings):
        raise InputError(
            f"there are no cues in {listing(recording.name for recording in recordings)}.",
            "Give them in a second file with --cues. If each file is one trial, give their folder. "
            "Without cues, see `calibrate --generic`.",
        )
    asked, rest = settings.events, settings.rest
    file_events, file_rest = events_named_in_files(recordings)
    if not asked:
        asked, rest = file_events, rest or file_rest
    if not asked:
        raise InputError(
            f"say which cues are which class with --events CUE=CLASS,CUE=CLASS. "
            f"The cues found are {cue_listing(recordings)}."
        )
    events: dict[str, str] = {}
    for cue, label in asked.items():
        name = REST if label.casefold() == REST else label
        # A pattern is kept beside what it found, so that it can serve for later recordings.
        for spelling in [*_required(cue, recordings), *[cue] * is_pattern(cue)]:
            if events.setdefault(spelling, name) != name:
                raise InputError(
                    f'--events makes the cue "{spelling}" both {events[spelling]} and {name}. '
                    "Give each cue one class."
                )
    if rest is not None and rest.casefold() == GAPS:
        rest = GAPS
    elif rest is not None:
        for spelling in _required(rest, recordings):
            if events.setdefault(spelling, REST) != REST:
                raise InputError(
                    f'cue "{spelling}" is in both --events and --rest. Keep it in one.'
                )
    if file_events.get(IDLE) == REST:
        events.setdefault(IDLE, REST)
    return settings.model_copy(update={"events": events, "rest": rest})


def resolve_events(
    recordings: Sequence[Recording], settings: Settings, *, has_idle: bool = False
) -> Settings:
    """As `map_cues`, but it also checks that the number of classes can be calibrated."""
    resolved = map_cues(recordings, settings)
    if has_idle and REST not in class_names(resolved):
        resolved = resolved.model_copy(update={"events": resolved.events | {_IDLE_FILE: REST}})
    classes = class_names(resolved)
    commands = [name for name in classes if name != REST]
    if len(classes) < 2 or len(commands) > _MOST_CLASSES:
        raise InputError(
            f"calibration needs at least two classes, or one and rest, and at most "
            f"{_MOST_CLASSES}, but has {listing(classes)}. The cues found are "
            f"{cue_listing(recordings)}.",
            "Name the classes with --events, and rest with --rest.",
        )
    return resolved


def class_names(settings: Settings) -> tuple[str, ...]:
    """The command classes in the order given, then rest if there is any."""
    names = dict.fromkeys(settings.events.values())
    has_rest = REST in names or settings.rest == GAPS
    return (*(name for name in names if name != REST), *([REST] if has_rest else []))
