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
    """One sample of a marker stream."""

    values: tuple[str, ...]  # every column
    names: tuple[str, ...]  # the texts that may be its cue name, likeliest first
    time: float | None  # on this machine's LSL clock, once the offset is known


class MarkerReader:
    """Reads a marker stream. Any call may raise StreamLost.

    `field` says where a marker's value is: a column's label or number, or a JSON key.
    """

    def __init__(self, stream: Stream, field: str | None = None) -> None:
        self._inlet, self._field = Inlet(stream), field
        self.labels = [column.label for column in self._inlet.columns]
        self.has_clock = self._inlet.has_clock
        self.has_clock()  # the first call starts LSL's measurement of the clock offset
        self._inlet.open()
        self._previous_names: tuple[str, ...] = ()
        self._previous_stamp = -math.inf

    def pull(self, timeout_s: float = 0.0) -> list[Marker]:
        """The markers that have arrived. A value that a regular stream holds counts only once."""
        rows, stamps = self._inlet.pull(timeout_s)
        offset_s = self._inlet.clock_offset_s() if len(stamps) else None
        markers = []
        for row, stamp in zip(rows, stamps.tolist(), strict=True):
            values = tuple(map(cue_name, row))
            names = self._names(values)
            held = is_held(stamp - self._previous_stamp, self._inlet.stream.rate)
            if not (held and names == self._previous_names):
                markers.append(
                    Marker(values, names, None if offset_s is None else stamp + offset_s)
                )
            self._previous_names, self._previous_stamp = names, stamp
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
        # Numbers count only in the first column. Elsewhere a trial's number could be mistaken for a
        # class's code.
        words = (value for value in fields.values() if not is_number(value))
        return tuple(dict.fromkeys([values[0], *words]))


def open_markers(streams: Sequence[Stream], selector: str) -> MarkerReader:
    """Open the stream that `selector` names, as NAME or NAME:COLUMN.

    Raises NoStream, StreamLost or InputError.
    """
    name, colon, column = selector.rpartition(":")
    names_no_column = not colon or any(stream.answers_to(selector) for stream in streams)
    stream = choose_stream(streams, selector if names_no_column else name)
    reader = MarkerReader(stream, None if names_no_column else column)
    columns = [label or str(number) for number, label in enumerate(reader.labels, start=1)]
    known = {*map(str.casefold, columns), *map(str, range(1, len(columns) + 1))}
    if len(columns) > 1 and not names_no_column and column.casefold() not in known:
        raise InputError(f'stream "{name}" has no column "{column}". It has {listing(columns)}.')
    if len(columns) > 1 and names_no_column and not labelled_field(columns):
        log.warning(
            "%s",
            InputError(
                f'stream "{stream.name}" has columns {listing(columns)}. A number counts only in '
                "the first.",
                f"For another, write --markers like NAME:{columns[1]}.",
            ),
        )
    return reader
