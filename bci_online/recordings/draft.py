"""What a format's reader found, before the checks and corrections that all formats share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import find_channels, is_auxiliary, tidy_name
from bci_online.errors import InputError, listing
from bci_online.limits import MAX_CHANNELS, MAX_DURATION_S, MAX_RATE_HZ, MAX_VALUES
from bci_online.recordings.recording import Cue
from bci_online.recordings.timeline import Timeline

_RATE_TOLERANCE = 0.02  # amplifier clocks are within 1 %; 250 and 256 Hz are 2.4 % apart


class Unreadable(InputError):
    """The cause and remedy, without the file's name: `read_recording` puts that in front."""


@dataclass(frozen=True)
class Columns:
    """A file's columns, sorted into EEG and the rest."""

    positions: list[int]
    channels: tuple[str, ...]
    ignored: tuple[str, ...]


@dataclass(eq=False)
class Draft:
    samples: FloatArray  # (samples, channels), the file's own numbers; never the caller's array
    rate: float
    columns: Columns
    scale: FloatArray | float | None = None  # µV per number as declared, overall or by channel
    cues: list[Cue] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    events: dict[str, str] = field(default_factory=dict)
    rest: str | None = None
    timeline: Timeline | None = None  # where the file stamps its samples
    is_cut: bool = False  # one cue for each stretch between breaks

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate

    def follow(self, timeline: Timeline) -> None:
        """Take the breaks from the timestamps, and say where they contradict the rate."""
        self.timeline = timeline
        self.breaks += timeline.breaks
        if timeline.breaks:
            self.notices.append(
                f"its timestamps show {len(timeline.breaks)} gap(s), the first after "
                f"{timeline.breaks[0] / self.rate:.1f} s. No window spans a gap."
            )
        if timeline.rate and abs(timeline.rate / self.rate - 1) > _RATE_TOLERANCE:
            self.notices.append(
                f"it is read at {self.rate:g} Hz, but its timestamps give {timeline.rate:.1f} Hz. "
                "Either samples were lost or the rate is wrong; --rate sets another."
            )

    def place(self, stamped: Sequence[Cue]) -> list[Cue]:
        """Cues timed by the file's clock, moved to their samples."""
        assert self.timeline is not None
        placed = self.timeline.place(stamped, self.rate)
        if lost := len(stamped) - len(placed):
            self.notices.append(f"{lost} cue(s) fall outside the signal, and are left out.")
        return placed


def choose_columns(
    names: Sequence[str], keep: Sequence[str], not_eeg: Collection[int] = ()
) -> Columns:
    """`not_eeg` holds the positions that the format itself rules out; names rule out more."""
    kept = set(find_channels(keep, names))
    chosen = [i in kept or not (i in not_eeg or is_auxiliary(n)) for i, n in enumerate(names)]
    positions = [i for i, is_eeg in enumerate(chosen) if is_eeg]
    if not positions:
        raise Unreadable(f"it has no EEG channel, only {listing(names)}.")
    channels = tuple(tidy_name(names[i]) for i in positions)
    if repeated := sorted({name for name in channels if channels.count(name) > 1}):
        raise Unreadable(f"several channels are called {listing(repeated)}. Name them apart.")
    ignored = tuple(name.strip() for name, is_eeg in zip(names, chosen, strict=True) if not is_eeg)
    return Columns(positions, channels, ignored)


def numbered_names(count: int) -> list[str]:
    return [f"Ch{number}" for number in range(1, count + 1)]


def check_size(n_samples: int, n_channels: int, rate: float | None = None) -> None:
    """Refuse what is past the limits; called on a header's word, before memory is spent."""
    if n_channels > MAX_CHANNELS:
        raise Unreadable(
            f"it has {n_channels} channels, and the limit is {MAX_CHANNELS}. "
            "Export fewer, with one column for each."
        )
    if rate is not None and not 0 < rate <= MAX_RATE_HZ:
        raise Unreadable(
            f"its rate is {rate:g} Hz, and must be above 0 and at most {MAX_RATE_HZ} Hz. "
            "Resample it, or give the true rate with --rate."
        )
    if rate is not None and n_samples / rate > MAX_DURATION_S:
        raise Unreadable(
            f"it lasts {n_samples / rate / 3600:.1f} hours at {rate:g} Hz, and the limit is "
            f"{MAX_DURATION_S // 3600}. Split it into shorter files."
        )
    if n_samples * n_channels > MAX_VALUES:
        raise Unreadable(
            f"it holds {n_samples * n_channels:,} values, and the limit is {MAX_VALUES:,}. "
            "Split it into shorter files."
        )
