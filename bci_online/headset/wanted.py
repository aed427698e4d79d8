"""Whether a stream is the one wanted, and which of its columns to take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bci_online.eeg.channels import channel_key, find_channels
from bci_online.eeg.columns import Column
from bci_online.errors import InputError, listing
from bci_online.limits import MAX_RATE_HZ
from bci_online.transport.discovery import Stream


@dataclass(frozen=True)
class Wanted:
    """The stream that the user asked for, and what they said about it."""

    stream: str | None = None
    channel_names: tuple[str, ...] | None = None  # one for each column; blank for unused ones
    microvolts: float | None = None  # per value
    channels: Sequence[str] = ()  # those that a calibration needs
    check_rate: Callable[[float], object] = float  # raises InputError at a rate that will not do

    def __post_init__(self) -> None:
        if self.channel_names is not None:
            self._positions("--channel-names", self.channel_names, "Name each of them once.")

    def check_kind(self, stream: Stream) -> None:
        """Raises InputError unless its samples are numbers at a rate that can be decoded."""
        if not stream.numeric or not 0 < stream.rate <= MAX_RATE_HZ:
            raise InputError(
                f'stream "{stream.name}" is not EEG, which is numbers at a regular rate of up to '
                f"{MAX_RATE_HZ} Hz. `bci-online streams` lists the others."
            )
        try:
            self.check_rate(stream.rate)
        except InputError as error:
            raise InputError(f'stream "{stream.name}" does not fit: {error}') from error

    def positions(self, stream: Stream, columns: Sequence[Column]) -> list[int]:
        """The column of each calibrated channel. Raises InputError if one is absent."""
        source = f'stream "{stream.name}"'
        labels = self.channel_names or [column.label for column in columns]
        if len(labels) != len(columns):
            raise InputError(
                f"{source} has {len(columns)} channels, but --channel-names gives {len(labels)}. "
                "Name every column in order, leaving unused ones blank."
            )
        if not any(labels):
            raise InputError(
                f"{source} does not name its {len(columns)} channels. Name them in order with "
                f"--channel-names; the calibration needs {listing(self.channels, 16)}."
            )
        remedy = "Calibrate with this headset, or name its channels with --channel-names."
        return self._positions(source, labels, remedy)

    def _positions(self, source: str, labels: Sequence[str], remedy: str) -> list[int]:
        needed = self.channels
        found = find_channels(needed, labels)
        unmatched = [name for name, at in zip(needed, found, strict=True) if at is None]
        if not unmatched:
            return [at for at in found if at is not None]
        keys = {channel_key(label) for label in labels}
        if absent := [name for name in unmatched if channel_key(name) not in keys]:
            fault = f"lacks {listing(absent)}"
        else:
            fault = f"has more than one {listing(unmatched)}"
        raise InputError(
            f"{source} {fault}, which the calibration needs. "
            f"It has {listing(filter(None, labels))}. {remedy}"
        )
