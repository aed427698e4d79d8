"""Publishing EEG and markers as LSL streams."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.errors import InputError
from bci_online.transport.discovery import POLL_S, SOURCE_ID_PREFIX
from bci_online.transport.lsl import pylsl

# Closing an outlet destroys its unread samples, even those that a reader has already queued.
LINGER_S = 1.0


class _Outlet:
    """What the outlets share: opening, closing, and waiting for readers."""

    def __init__(self, info: Any) -> None:
        try:
            self._outlet = pylsl.StreamOutlet(info)
        except RuntimeError as error:
            raise InputError(
                f'cannot publish stream "{info.name()}": LSL has no free port. '
                "Close other streams, or widen PortRange in lsl_api.cfg."
            ) from error

    def has_reader(self) -> bool:
        return bool(self._outlet.have_consumers())

    def wait_for_reader(self, timeout_s: float) -> bool:
        """Return whether a reader connected in time. Samples pushed before then never reach it."""
        return self._wait_until(True, timeout_s)

    def linger(self, timeout_s: float = LINGER_S) -> None:
        """Give readers time to pull the last samples."""
        self._wait_until(False, timeout_s)

    def close(self) -> None:
        self._outlet = None  # pylsl withdraws the stream in its destructor only

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait_until(self, has_reader: bool, timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while self.has_reader() != has_reader and time.monotonic() < deadline:
            time.sleep(POLL_S)
        return self.has_reader() == has_reader


class EegOutlet(_Outlet):
    """A labelled EEG stream in microvolts. It sends doubles, so no value is rounded on the way."""

    def __init__(self, name: str, channels: Sequence[str], rate: float) -> None:
        info = _stream_info(name, "EEG", len(channels), rate, pylsl.cf_double64)
        info.set_channel_labels(list(channels))
        info.set_channel_units("microvolts")
        info.set_channel_types("EEG")
        super().__init__(info)

    def push(self, samples: NDArray[Any], stamps: FloatArray) -> None:
        """`samples` is (samples, channels), with one LSL time for each."""
        times = stamps.tolist()
        self._outlet.push_chunk(samples, times[0] if len(times) == 1 else times)


class MarkerOutlet(_Outlet):
    """An irregular stream of one string. `description` maps a <desc> element to its children."""

    def __init__(
        self, name: str, description: Mapping[str, Sequence[tuple[str, str]]] | None = None
    ) -> None:
        info = _stream_info(name, "Markers", 1, pylsl.IRREGULAR_RATE, pylsl.cf_string)
        for element, children in (description or {}).items():
            node = info.desc().append_child(element)
            for tag, value in children:
                node.append_child_value(tag, value)
        super().__init__(info)

    def push(self, text: str, stamp: float) -> None:
        self._outlet.push_sample([text], stamp)


class ProbabilityOutlet(_Outlet):
    """An irregular stream with a channel for each class."""

    def __init__(self, name: str, classes: Sequence[str]) -> None:
        info = _stream_info(
            name, "Probabilities", len(classes), pylsl.IRREGULAR_RATE, pylsl.cf_double64
        )
        info.set_channel_labels(list(classes))
        super().__init__(info)

    def push(self, probabilities: Sequence[float], stamp: float) -> None:
        self._outlet.push_sample(probabilities, stamp)


def _stream_info(name: str, kind: str, channel_count: int, rate: float, value_format: int) -> Any:
    if not name.strip():
        raise InputError("a stream's name cannot be empty. Give it one.")
    # The source id is the same at every start, so that readers recognise a restarted stream.
    return pylsl.StreamInfo(name, kind, channel_count, rate, value_format, SOURCE_ID_PREFIX + name)
