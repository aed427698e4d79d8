"""Reading a marker stream as text, whatever its type."""

import math
from dataclasses import dataclass

from bci_online.eeg.markers import cue_name, is_held, is_number, labelled_field, marker_fields
from bci_online.transport.discovery import Stream
from bci_online.transport.inlet import Inlet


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
        self._inlet.clock_offset_s()  # the first call starts the measurement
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
