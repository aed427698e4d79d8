"""What a format's reader found, before the checks and corrections that all formats share."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import ceil

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import find_channels, is_auxiliary, tidy_name
from bci_online.eeg.selection import select_eeg
from bci_online.errors import InputError, listing
from bci_online.limits import MAX_CHANNELS, MAX_DURATION_S, MAX_RATE_HZ, MAX_VALUES
from bci_online.recordings.cues import merge_cues
from bci_online.recordings.recording import Cue, MarkerSource
from bci_online.recordings.timeline import SampleClock

MOST_CUE_NAMES = 100  # a column with more values than this holds no cues
CUT_OFF = "it is cut off, as by a crash. Whole trials are kept."

RATE_TOLERANCE = 0.02  # amplifier clocks are within 1 %; 250 and 256 Hz are 2.4 % apart
_SAME_MOMENT_S = 0.03
_MOTION = re.compile(r"acc|gyro|quaternion|^q0$", re.IGNORECASE)
_BOUNDARY = re.compile(r"((bad|edge)[ _])?boundary|new segment/.*|bad_acq_skip", re.IGNORECASE)
_BAD = re.compile(r"(comment/)?bad($|[ _])", re.IGNORECASE)


class UnreadableFile(InputError):
    """A file cannot be read. `read_recording` puts the file's name before the cause and remedy."""


@dataclass(frozen=True)
class Columns:
    """A file's columns, sorted into EEG and the rest."""

    positions: list[int]  # of the EEG columns
    channels: tuple[str, ...]  # their tidied names
    ignored: tuple[str, ...]  # the names of the other columns
    names: tuple[str, ...]  # of every column: the user's where given, else the file's
    notices: tuple[str, ...] = ()


@dataclass(eq=False)
class ParsedFile:
    """A recording as a format's reader returns it, still in the file's unit and open to changes.

    Most fields mean what they do in `Recording`.
    """

    # The file's numbers, as (samples, channels). They are later scaled in place, so this must not
    # be a
    # caller's array.
    samples: FloatArray
    rate: float
    columns: Columns
    scale: FloatArray | float | None = None  # µV per number as declared, overall or by channel
    cues: list[Cue] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    events: dict[str, str] = field(default_factory=dict)
    rest: str | None = None
    timeline: SampleClock | None = None  # only if the file has a timestamp for each sample
    is_cut: bool = False  # the file holds epochs: one cue for each stretch between breaks
    marker_sources: list[MarkerSource] = field(default_factory=list)
    # Notices of repeated cues, kept apart since choosing other markers voids them.
    repeat_notices: list[str] = field(default_factory=list)

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate

    def add_markers(self, name: str, cues: Sequence[Cue], *, is_used: bool = True) -> None:
        """Register a stream, channel or column of cues, already timed by their samples.

        A source that is not used can still be chosen with --markers.
        """
        if cues:
            self.marker_sources.append(MarkerSource(name, tuple(cues), is_used))
        if is_used:
            self.take_cues(name, cues)

    def take_cues(self, name: str, cues: Sequence[Cue]) -> None:
        """Add a source's cues, leaving out those that repeat a cue already taken."""
        earlier = self.cues
        self.cues = merge_cues(earlier, cues)
        repeats = len(earlier) + len(cues) - len(self.cues)
        # Repeats at the very same moment need no notice, since either would give the same trial.
        if repeats and len(merge_cues(earlier, cues, _SAME_MOMENT_S)) > len(self.cues):
            self.repeat_notices.append(
                f'{repeats} cue(s) come twice, at slightly different times. Those of "{name}" are '
                "left out; --markers can choose them instead."
            )

    def choose_markers(self, wanted: str) -> bool:
        """Take the cues from the sources of this name alone; False if there is none."""
        chosen = [s.name.casefold() == wanted.strip().casefold() for s in self.marker_sources]
        if not any(chosen):
            return False
        sources = self.marker_sources
        self.marker_sources = []
        self.cues = []
        self.repeat_notices = []
        for source, is_chosen in zip(sources, chosen, strict=True):
            self.add_markers(source.name, source.cues, is_used=is_chosen)
        if not any(cue.name in self.events for cue in self.cues):
            self.events, self.rest = {}, None
        return True

    def take_breaks_and_bad_spans(self, marks: Iterable[Cue]) -> list[Cue]:
        """Record the marks of boundaries and bad spans, and return the others, which are cues."""
        cues = []
        for mark in marks:
            is_boundary = _BOUNDARY.fullmatch(mark.name)
            is_bad = _BAD.match(mark.name)
            if is_boundary:
                self.breaks.append(ceil(mark.onset_s * self.rate - 0.25))
            if is_bad and mark.duration_s:
                self.bad_spans.append((mark.onset_s, mark.onset_s + mark.duration_s))
            if not (is_boundary or is_bad):
                cues.append(mark)
        return cues

    def set_timeline(self, timeline: SampleClock) -> None:
        """Take the breaks from the timestamps, and say where they contradict the rate."""
        self.timeline = timeline
        self.breaks += timeline.breaks
        if timeline.breaks:
            self.notices.append(
                f"its timestamps show {len(timeline.breaks)} gap(s), the first after "
                f"{timeline.breaks[0] / self.rate:.1f} s. No window spans a gap."
            )
        if timeline.rate and abs(timeline.rate / self.rate - 1) > RATE_TOLERANCE:
            self.notices.append(
                f"it is read at {self.rate:g} Hz, but its timestamps give {timeline.rate:.1f} Hz. "
                "Either samples were lost or the rate is wrong; --rate sets another."
            )

    def place(self, stamped: Sequence[Cue]) -> list[Cue]:
        """Convert cues from the file's clock to sample time, with a notice of any that are lost."""
        assert self.timeline is not None
        placed = self.timeline.place(stamped, self.rate)
        if lost := len(stamped) - len(placed):
            self.notices.append(outside_notice(lost))
        return placed


def outside_notice(count: int) -> str:
    return f"{count} cue(s) fall outside the signal, and are left out."


def choose_columns(
    names: Sequence[str],
    keep: Sequence[str],
    not_eeg: Collection[int] = (),
    given: Sequence[str] | None = None,
) -> Columns:
    """Sort a file's columns into EEG and the rest, and refuse a file that has no EEG.

    `not_eeg` holds the positions that the format itself rules out, and names rule out more. `keep`
    names channels to take regardless. `given` is the user's --channel-names.
    """
    if given is not None:
        return _rename_columns(names, keep, not_eeg, given)
    selection = select_eeg(names, not_eeg, keep)
    positions = selection.eeg
    if not positions:
        is_motion = any(map(_MOTION.search, names))
        hint = " Give the EEG file beside it; EmotivPRO's has no .md in its name."
        raise UnreadableFile(
            f"it has no EEG channel, only {listing(names)}.{hint if is_motion else ''}"
        )
    channels = tuple(tidy_name(names[i]) for i in positions)
    if repeated := sorted({name for name in channels if channels.count(name) > 1}):
        raise UnreadableFile(f"several channels are called {listing(repeated)}. Name them apart.")
    ignored = tuple(name.strip() for i, name in enumerate(names) if i not in positions)
    return Columns(positions, channels, ignored, tuple(names), selection.notices(names))


def _rename_columns(
    names: Sequence[str], keep: Sequence[str], not_eeg: Collection[int], given: Sequence[str]
) -> Columns:
    """`choose_columns` under the user's names, which may be for all columns or only for the EEG."""
    given = [name.strip() for name in given]
    if not any(given):
        raise UnreadableFile("--channel-names is blank. Give a name for each column, in order.")
    eeg = [i for i, name in enumerate(names) if not (i in not_eeg or is_auxiliary(name))]
    named_positions: Sequence[int] = range(len(names))
    # A short list that would call a time or a counter C3 is meant for the EEG columns.
    if len(given) < len(names) and any(
        name and name != names[i] and not is_auxiliary(name) and i not in eeg
        for i, name in enumerate(given)
    ):
        named_positions = eeg
    shown = select_eeg(names, not_eeg).eeg
    if len(given) == len(shown) < len(eeg):
        named_positions = shown  # one name for each channel that `inspect` shows
    if len(given) > len(named_positions):
        raise UnreadableFile(
            f"it has {len(names)} columns ({listing(names)}), {len(eeg)} of them EEG, but "
            f"--channel-names gives {len(given)}. Name every column in order, leaving unused "
            "ones blank."
        )
    named = {i: name for i, name in zip(named_positions, given, strict=False) if name}
    unused = [i for i in range(len(names)) if i not in named]
    ruled_out = [*unused, *(i for i in not_eeg if named.get(i) == names[i])]
    renamed = [named.get(i, name) for i, name in enumerate(names)]
    # An unused column gives up a name that now belongs to another.
    taken = set(find_channels(list(named.values()), names)).intersection(unused)
    renamed = [f"column {i + 1}" if i in taken else name for i, name in enumerate(renamed)]
    wanted = [name for name in keep if find_channels([name], given) != [None]]
    columns = choose_columns(renamed, wanted, ruled_out)
    if left_unnamed := [names[i] for i in named_positions[len(given) :] if i in eeg]:
        notice = f"--channel-names stops short of {listing(left_unnamed)}, so that is left out."
        return replace(columns, notices=(*columns.notices, notice))
    return columns


def numbered_names(count: int) -> list[str]:
    return [f"Ch{number}" for number in range(1, count + 1)]


def check_size(n_samples: int, n_channels: int, rate: float | None = None) -> None:
    """Refuse a recording beyond the limits. Readers call this before they allocate its samples."""
    if n_channels > MAX_CHANNELS:
        raise UnreadableFile(
            f"it has {n_channels} channels, and the limit is {MAX_CHANNELS}. "
            "Export fewer, with one column for each."
        )
    if rate is not None and not 0 < rate <= MAX_RATE_HZ:
        raise UnreadableFile(
            f"its rate is {rate:g} Hz, and must be above 0 and at most {MAX_RATE_HZ} Hz.",
            "Resample it, or give the true rate with --rate.",
        )
    if rate is not None and n_samples / rate > MAX_DURATION_S:
        raise UnreadableFile(
            f"it lasts {n_samples / rate / 3600:.1f} hours at {rate:g} Hz, and the limit is "
            f"{MAX_DURATION_S // 3600}. Split it into shorter files."
        )
    if n_samples * n_channels > MAX_VALUES:
        raise UnreadableFile(
            f"it holds {n_samples * n_channels:,} values, and the limit is {MAX_VALUES:,}. "
            "Split it into shorter files."
        )
