"""Reading one LSL stream: its description, then its samples with their raw stamps."""

import math
import time
from collections.abc import Callable
from typing import Any, Self

from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.eeg.columns import Column
from bci_online.errors import InputError
from bci_online.transport.discovery import POLL_S, Stream
from bci_online.transport.lsl import pylsl

MAX_PULL = 1024  # samples in one pull
_ANSWER_S = 2.0  # a live outlet answers in milliseconds
_CLOCK_WAIT_S = 2.0  # LSL measures a clock's offset in under a second, if UDP gets through
# liblsl queues unread samples, then drops the oldest. Its default of six minutes is cut to
# about 32 MB of doubles.
_QUEUE_S = 360
_QUEUE_VALUES = 4_000_000


class StreamLost(Exception):
    """The outlet has gone, or does not answer. Search again, and make a new inlet."""


class Inlet:
    """A connection to one LSL stream. Any call may raise StreamLost.

    The constructor reads the channel descriptions. Samples flow only after `open`.
    """

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._clock_deadline = math.inf
        values_per_s = max(1.0, stream.rate * stream.channel_count)
        queue_s = max(1, min(_QUEUE_S, int(_QUEUE_VALUES / values_per_s)))
        # liblsl's own recovery would hide the gap and keep the old channel names.
        self._inlet = pylsl.StreamInlet(stream.handle, queue_s, recover=False, as_numpy=True)
        info = self._call_with_timeout(self._inlet.info)
        # If the outlet has ended, another may have its port, and liblsl accepts that one's answer.
        if info.uid() != stream.uid:
            self.close()
            raise StreamLost(f'stream "{stream.name}" does not answer')
        self.columns = _read_columns(info, stream)

    def check_readable(self) -> None:
        """Raises InputError if pylsl cannot read the stream's type on this system."""
        if self.stream.value_type != "int64":
            return
        try:
            self.pull(0.0, 1)
        except NotImplementedError:
            raise InputError(
                f'stream "{self.stream.name}" sends 64-bit integers, which pylsl cannot read on '
                "Windows or on a 32-bit system. Set its sender to float32, double64 or int32."
            ) from None

    def open(self) -> None:
        self.check_readable()
        self._call_with_timeout(self._inlet.open_stream)

    def pull(self, timeout_s: float, count: int | None = None) -> tuple[NDArray[Any], FloatArray]:
        """Samples (samples, channels) in the stream's own type, and their stamps.

        Waits for `count` samples, or for at least one if `count` is None. At the timeout it
        returns those that have come. Text arrives as bytes.
        """
        try:
            pulled: tuple[NDArray[Any], FloatArray] = self._inlet.pull_chunk(
                timeout_s, count or MAX_PULL, min_samples=None if count else 1
            )
        except pylsl.util.LostError:
            raise StreamLost(f'stream "{self.stream.name}" has gone') from None
        return pulled

    def queued(self) -> int:
        """The number of samples that have arrived and wait to be pulled."""
        return int(self._inlet.samples_available())

    def clock_offset_s(self) -> float | None:
        """What to add to a stamp to put it on this machine's LSL clock.

        It is None for the first second or so, while LSL measures it.
        """
        try:
            return float(self._inlet.time_correction(0.0))
        except (pylsl.util.TimeoutError, pylsl.util.LostError):
            return None

    def has_clock(self) -> bool:
        """Whether the clock offset is known, or has been waited for long enough."""
        self._clock_deadline = min(self._clock_deadline, time.monotonic() + _CLOCK_WAIT_S)
        return time.monotonic() >= self._clock_deadline or self.clock_offset_s() is not None

    def close(self) -> None:
        self._inlet = None  # pylsl disconnects in its destructor only

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call_with_timeout(self, request: Callable[[float], Any]) -> Any:
        # Wait in short steps, since Ctrl-C takes effect only between calls into liblsl.
        deadline = time.monotonic() + _ANSWER_S
        while time.monotonic() < deadline:
            try:
                return request(POLL_S)
            except pylsl.util.TimeoutError:
                continue
            except (pylsl.util.LostError, pylsl.util.InternalError):
                break
        raise StreamLost(f'stream "{self.stream.name}" does not answer')


def _read_columns(info: Any, stream: Stream) -> tuple[Column, ...]:
    columns: list[Column] = []
    node = info.desc().child("channels").child("channel")
    count = stream.channel_count
    while not node.empty():
        columns.append(Column.described(node.child_value, is_integer="int" in stream.value_type))
        node = node.next_sibling("channel")
    # With too few or too many entries, nothing says which column each one describes.
    return tuple(columns) if len(columns) == count else (Column(),) * count
