"""Reading a marker stream as text, whatever its type."""

from typing import Any

from bci_online.transport.discovery import Stream
from bci_online.transport.inlet import Inlet


class MarkerReader:
    """Any call may raise StreamLost."""

    def __init__(self, stream: Stream) -> None:
        self._inlet = Inlet(stream)
        self._inlet.clock_offset_s()  # the first call starts the measurement
        self._inlet.open()
        self._previous: str | None = None

    def pull(self, timeout_s: float = 0.0) -> list[tuple[str, float | None]]:
        """New markers, each with its time on this machine's LSL clock if that is known yet."""
        values, stamps = self._inlet.pull(timeout_s)
        offset_s = self._inlet.clock_offset_s() if len(stamps) else None
        markers = []
        for (value, *_), stamp in zip(values.tolist(), stamps.tolist(), strict=True):
            text = _as_text(value)
            # A trigger line repeats its level at every sample; only a change is a marker.
            if not (self._inlet.stream.rate and text == self._previous):
                markers.append((text, None if offset_s is None else stamp + offset_s))
            self._previous = text
        return markers

    def close(self) -> None:
        self._inlet.close()


def _as_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value).removesuffix(".0")
