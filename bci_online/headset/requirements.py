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
_NAME_THEM = "Give --channel-names one name for each column, in order; a blank leaves one out."


@lru_cache(maxsize=64)
def _warn_once(notice: str) -> None:
    """A stream is judged again at each search for it."""
    log.warning(notice)


@dataclass(frozen=True)
class StreamRequirements:
    """The stream that the user asked for, and what they said about it."""

    stream: str | None = None
    channel_names: tuple[str, ...] | None = None  # one for each column; blank for unused ones
    microvolts: float | None = None  # per value
    channels: Sequence[str] = ()  # those that are needed; without any, all its electrodes
    check_rate: Callable[[float], object] = float  # raises InputError at a rate that will not do
    needed_by: str = "calibration"
    may_lack: Callable[[list[str]], bool] | None = None  # whether it can do without these
    eog: Sequence[str] = ()  # columns that hold EOG, whatever the stream calls them
    keep: Sequence[str] = ()  # columns that are electrodes, whatever their names and types

    def __post_init__(self) -> None:
        if self.channel_names is not None:
            self._find("--channel-names", self.channel_names, "Name each of them once.")

    def check_kind(self, stream: Stream) -> None:
        """Raises InputError unless its samples are numbers at a rate that can be decoded."""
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
        """The columns under the user's names. A new name overrules the stream's type too."""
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
        """The `named` column of each channel. Raises InputError if the stream does not fit."""
        source, labels = f'stream "{stream.name}"', [column.label for column in columns]
        if not self.channels:
            return self._electrodes(stream, columns)
        if not any(labels):
            raise InputError(
                f"{source} does not name its {len(columns)} channels.",
                f"Name them in order with --channel-names; the {self.needed_by} needs "
                f"{listing(self.channels, 16)}.",
            )
        remedy = "Calibrate with this headset, or name its channels with --channel-names."
        return self._find(source, labels, remedy)

    def like(self, stream: Stream, channels: Sequence[str]) -> "StreamRequirements":
        """What a recording that began with this stream needs of it when it returns."""

        def check_rate(rate: float) -> None:
            if rate != stream.rate:
                raise InputError(f"it came back at {rate:g} Hz. Set it to {stream.rate:g} Hz.")

        return replace(self, channels=channels, check_rate=check_rate, needed_by="recording")

    def _with_eog_typed(self, columns: Sequence[Column]) -> tuple[Column, ...]:
        """The type keeps them from being electrodes, here and in the recording."""
        eog = set(map(channel_key, self.eog))
        return tuple(
            replace(column, type="EOG") if channel_key(column.label) in eog else column
            for column in columns
        )

    def _electrodes(self, stream: Stream, columns: Sequence[Column]) -> list[int]:
        """Refuses now what `calibrate` or `run` would refuse later."""
        selection = select_columns(columns, self.keep)
        positions = selection.eeg
        names = [tidy_name(columns[at].label) for at in positions]
        is_vouched_for = stream.is_eeg or self.stream is not None or self.channel_names is not None
        if not is_vouched_for and not any(scalp_position(n) or _NUMBERED.match(n) for n in names):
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
        raise InputError(f'stream "{stream.name}" {fault}.', _NAME_THEM)

    def _find(self, source: str, labels: Sequence[str], remedy: str) -> list[int]:
        needed = self.channels
        found = find_channels(needed, labels)
        unmatched = [name for name, at in zip(needed, found, strict=True) if at is None]
        absent = absent_channels(needed, labels)
        if not unmatched or (unmatched == absent and self.may_lack and self.may_lack(absent)):
            return [at for at in found if at is not None]
        fault = f"lacks {listing(absent)}" if absent else f"has more than one {listing(unmatched)}"
        raise InputError(
            f"{source} {fault}, which the {self.needed_by} needs. "
            f"It has {listing(filter(None, labels))}.",
            remedy,
        )
