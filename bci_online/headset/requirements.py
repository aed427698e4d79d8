"""Whether a stream is the one wanted, and which of its columns to take."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from bci_online.eeg.channels import absent_channels, channel_key, find_channels, tidy_name
from bci_online.eeg.columns import Column, select_columns
from bci_online.eeg.scalp import scalp_position
from bci_online.errors import InputError, listing
from bci_online.limits import MAX_CHANNELS, MAX_RATE_HZ
from bci_online.transport.discovery import Stream

log = logging.getLogger(__name__)

_NUMBERED = re.compile(r"(eeg|exg|ch)\D*\d+", re.IGNORECASE)
_NAMING_REMEDY = "Give --channel-names one name for each column, in order; a blank leaves one out."


@lru_cache(maxsize=64)
def _warn_once(notice: str) -> None:
    """Log each notice only once, although a stream is checked again at every search."""
    log.warning(notice)


@dataclass(frozen=True)
class StreamRequirements:
    """Which stream the user asked for, how to read it, and what it must provide."""

    stream: str | None = None  # its name, source id or NAME@HOST; None for the one EEG stream
    channel_names: tuple[str, ...] | None = None  # one for each column; blank for unused ones
    microvolts: float | None = None  # the size of one unit of the stream; None to detect it
    channels: Sequence[str] = ()  # the channels needed; if empty, all its electrodes are taken
    check_rate: Callable[[float], object] = float  # raises InputError at a rate that will not do
    needed_by: str = "calibration"  # what needs the channels, for error messages
    may_lack: Callable[[list[str]], bool] | None = None  # whether these channels may be absent
    eog: Sequence[str] = ()  # columns that hold EOG, whatever the stream calls them
    keep: Sequence[str] = ()  # columns that are electrodes, whatever their names and types

    def __post_init__(self) -> None:
        if self.channel_names is not None:
            self._find_needed_channels(
                "--channel-names", self.channel_names, "Name each of them once."
            )

    def check_kind(self, stream: Stream) -> None:
        """Raise InputError unless the stream sends numbers, at a rate that can be decoded."""
        if not stream.numeric or not 0 < stream.rate <= MAX_RATE_HZ:
            raise InputError(
                f'stream "{stream.name}" is not EEG, which is numbers at a regular rate of up to '
                f"{MAX_RATE_HZ} Hz.",
                "`bci-online streams` lists the others.",
            )
        try:
            self.check_rate(stream.rate)
        except InputError as error:
            raise InputError(
                f'stream "{stream.name}" does not fit: {error.cause}', error.remedy
            ) from error

    def named(self, stream: Stream, columns: Sequence[Column]) -> tuple[Column, ...]:
        """Apply the user's channel names. A renamed column loses the type that it declared."""
        if self.channel_names is None:
            return self._with_eog_typed(columns)
        if len(self.channel_names) != len(columns):
            raise InputError(
                f'stream "{stream.name}" has {len(columns)} channels, but --channel-names gives '
                f"{len(self.channel_names)}. Name every column in order, leaving unused ones blank."
            )
        renamed = [
            column if name == column.label else replace(column, label=name, type="")
            for name, column in zip(self.channel_names, columns, strict=True)
        ]
        return self._with_eog_typed(renamed)

    def positions(self, stream: Stream, columns: Sequence[Column]) -> list[int]:
        """The index of each channel among `columns`, which come from `named`.

        Raises InputError if the stream does not fit.
        """
        source = f'stream "{stream.name}"'
        labels = [column.label for column in columns]
        if not self.channels:
            return self._find_electrodes(stream, columns)
        if not any(labels):
            raise InputError(
                f"{source} does not name its {len(columns)} channels.",
                f"Name them in order with --channel-names; the {self.needed_by} needs "
                f"{listing(self.channels, 16)}.",
            )
        remedy = "Calibrate with this headset, or name its channels with --channel-names."
        return self._find_needed_channels(source, labels, remedy)

    def for_reconnection(self, stream: Stream, channels: Sequence[str]) -> "StreamRequirements":
        """Requirements under which a returning stream must keep its rate and these channels."""

        def check_rate(rate: float) -> None:
            if rate != stream.rate:
                raise InputError(f"it came back at {rate:g} Hz. Set it to {stream.rate:g} Hz.")

        return replace(self, channels=channels, check_rate=check_rate, needed_by="recording")

    def _with_eog_typed(self, columns: Sequence[Column]) -> tuple[Column, ...]:
        """Type the user's EOG columns as EOG, so that they are never taken for electrodes."""
        eog = set(map(channel_key, self.eog))
        return tuple(
            replace(column, type="EOG") if channel_key(column.label) in eog else column
            for column in columns
        )

    def _find_electrodes(self, stream: Stream, columns: Sequence[Column]) -> list[int]:
        """The indices of all EEG columns. Refuses now what `calibrate` or `run` would later."""
        selection = select_columns(columns, self.keep)
        positions = selection.eeg
        names = [tidy_name(columns[position].label) for position in positions]
        # If neither its type nor the user says that it is EEG, its channel names must.
        is_vouched_for = stream.is_eeg or self.stream is not None or self.channel_names is not None
        if not is_vouched_for and not any(
            scalp_position(name) or _NUMBERED.match(name) for name in names
        ):
            names = []
        if not names:
            fault = f"names no electrode among its {len(columns)} channels"
        elif repeated := sorted({name for name in names if names.count(name) > 1}):
            fault = f"has several channels called {listing(repeated)}"
        elif (count := sum(bool(column.label) for column in columns)) > MAX_CHANNELS:
            fault = f"has {count} channels, and the limit is {MAX_CHANNELS}"
        else:
            for notice in selection.notices([column.label for column in columns]):
                _warn_once(f'stream "{stream.name}": {notice}')
            return positions
        raise InputError(f'stream "{stream.name}" {fault}.', _NAMING_REMEDY)

    def _find_needed_channels(self, source: str, labels: Sequence[str], remedy: str) -> list[int]:
        needed = self.channels
        positions = find_channels(needed, labels)
        unmatched = [
            name for name, position in zip(needed, positions, strict=True) if position is None
        ]
        absent = absent_channels(needed, labels)
        if not unmatched or (unmatched == absent and self.may_lack and self.may_lack(absent)):
            return [position for position in positions if position is not None]
        fault = f"lacks {listing(absent)}" if absent else f"has more than one {listing(unmatched)}"
        raise InputError(
            f"{source} {fault}, which the {self.needed_by} needs. "
            f"It has {listing(filter(None, labels))}.",
            remedy,
        )
