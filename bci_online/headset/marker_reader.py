"""Reading a marker stream as text, whatever its type."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

from bci_online.eeg.markers import cue_name, is_held, is_number, labelled_field, marker_fields
from bci_online.errors import InputError, listing
from bci_online.transport.discovery import Stream, choose_stream
from bci_online.transport.inlet import Inlet

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Marker:
    values: tuple[str, ...]  # every column
    names: tuple[str, ...]  # what it may be called, likeliest first
    time: float | None  # on this machine's LSL clock, once the offset is known


class MarkerReader:
    """`field` is the label or number of the column, or the JSON key, that holds the value.

    Any call may raise StreamLost.
    """

    def __init__(self, stream: Stream, field: str | None = None) -> None:
        self._inlet, self._field = Inlet(stream), field
        self.labels = [column.label for column in self._inlet.columns]
        self.has_clock = self._inlet.has_clock
        self.has_clock()  # the first call starts the measurement
        self._inlet.open()
        self._previous: tuple[str, ...] = ()
        self._previous_stamp = -math.inf

    def pull(self, timeout_s: float = 0.0) -> list[Marker]:
        rows, stamps = self._inlet.pull(timeout_s)
        offset_s = self._inlet.clock_offset_s() if len(stamps) else None
        markers = []
        for row, stamp in zip(rows, stamps.tolist(), strict=True):
            values = tuple(map(cue_name, row))
            names = self._names(values)
            held = is_held(stamp - self._previous_stamp, self._inlet.stream.rate)
            if not (held and names == self._previous):
                markers.append(
                    Marker(values, names, None if offset_s is None else stamp + offset_s)
                )
            self._previous, self._previous_stamp = names, stamp
        return markers

    def close(self) -> None:
        self._inlet.close()

    def _names(self, values: tuple[str, ...]) -> tuple[str, ...]:
        fields = marker_fields(self.labels, values)
        if self._field is not None:
            numbered = {str(number): value for number, value in enumerate(values, start=1)}
            known = numbered | {name.casefold(): value for name, value in fields.items()}
            return (known.get(self._field.casefold(), values[0]),)
        if labelled := labelled_field(fields):
            whole = values if len(values) == 1 else ()
            return tuple(dict.fromkeys([fields[labelled], *whole]))
        # A number in another column may be the trial's, and pass for a class's code.
        words = (value for value in fields.values() if not is_number(value))
        return tuple(dict.fromkeys([values[0], *words]))


def open_markers(streams: Sequence[Stream], wanted: str) -> MarkerReader:
    """`wanted` is NAME or NAME:COLUMN. Raises NoStream, StreamLost or InputError."""
    name, colon, column = wanted.rpartition(":")
    is_whole = not colon or any(stream.answers_to(wanted) for stream in streams)
    stream = choose_stream(streams, wanted if is_whole else name)
    reader = MarkerReader(stream, None if is_whole else column)
    columns = [label or str(number) for number, label in enumerate(reader.labels, start=1)]
    known = {*map(str.casefold, columns), *map(str, range(1, len(columns) + 1))}
    if len(columns) > 1 and not is_whole and column.casefold() not in known:
        raise InputError(f'stream "{name}" has no column "{column}". It has {listing(columns)}.')
    if len(columns) > 1 and is_whole and not labelled_field(columns):
        log.warning(
            "%s",
            InputError(
                f'stream "{stream.name}" has columns {listing(columns)}. A number counts only in '
                "the first.",
                f"For another, write --markers like NAME:{columns[1]}.",
            ),
        )
    return reader
