"""The headset as the recorder sees it: named columns, a clock, and a verdict on each electrode."""

import logging
import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray
from bci_online.eeg.channels import is_auxiliary
from bci_online.eeg.columns import Column
from bci_online.eeg.electrodes import judge_electrodes
from bci_online.errors import InputError, listing
from bci_online.limits import MAX_CHANNELS, MAX_RATE_HZ
from bci_online.messages import ChannelQuality
from bci_online.transport.discovery import POLL_S, Stream
from bci_online.transport.inlet import Inlet, StreamLost
from bci_online.transport.lsl import local_clock

log = logging.getLogger(__name__)

_GIVE_UP_S = 5.0  # a radio link that hiccups is back sooner
_OTHER_CLOCK_S = 10.0  # no amplifier's delay is this long
_CLOCK_WAIT_S = 2.0  # LSL measures a clock's offset in under a second, if UDP gets through
_RECENT_S = 2.0


class Source:
    """An open EEG stream. `pull` raises StreamLost once it has gone, frozen or lost its clock."""

    def __init__(self, stream: Stream, channel_names: Sequence[str] | None) -> None:
        _check_kind(stream)
        self.name, self.rate = stream.name, stream.rate
        self._inlet = Inlet(stream)
        labels = _labels(stream, self._inlet.columns, channel_names)
        self._kept = [at for at, label in enumerate(labels) if label]
        columns = [self._inlet.columns[at] for at in self._kept]
        self.channels = [
            {"label": labels[at], "type": column.type, "unit": _saved_unit(column)}
            for at, column in zip(self._kept, columns, strict=True)
        ]
        self._scale = np.array([column.microvolts or 1.0 for column in columns])
        self._recent: deque[tuple[float, float, NDArray[Any]]] = deque()  # arrival, stamp, samples
        deadline = local_clock() + _CLOCK_WAIT_S
        while self._inlet.clock_offset_s() is None and local_clock() < deadline:
            time.sleep(POLL_S)
        self._inlet.open()
        self._arrived = local_clock()

    def pull(self, timeout_s: float) -> tuple[NDArray[Any], FloatArray]:
        samples, stamps = self._inlet.pull(timeout_s)
        if not len(stamps):
            if self.silent_s() > _GIVE_UP_S:
                raise StreamLost(f'stream "{self.name}" has sent nothing for {_GIVE_UP_S:g} s')
            return samples, stamps
        before = self._recent[-1][1] if self._recent else stamps[0]
        if not (np.abs(np.diff(stamps, prepend=before)) < _OTHER_CLOCK_S).all():
            raise StreamLost(f'the clock of stream "{self.name}" jumped')
        samples = samples[:, self._kept]
        if (self._scale != 1).any():
            samples = samples * self._scale
        self._arrived = local_clock()
        self._recent.append((self._arrived, stamps[-1], samples))
        while self._recent[0][0] < self._arrived - _RECENT_S:
            self._recent.popleft()
        return samples, stamps

    def silent_s(self) -> float:
        return local_clock() - self._arrived

    def stamp_of(self, local_time: float | None = None) -> float:
        """A recent time on this machine's LSL clock, or else now, on the clock of the samples.

        LSL measures the offset between the two. Where a sender stamps by some other clock, the
        sample that arrived soonest gives it instead.
        """
        now, offset_s = local_clock(), self._inlet.clock_offset_s()
        by_arrival = now - min(arrived - stamp for arrived, stamp, _ in self._recent)
        when = now if local_time is None else local_time
        by_lsl = math.inf if offset_s is None else when - offset_s
        return by_lsl if abs(by_lsl - by_arrival) < _OTHER_CLOCK_S else by_arrival

    def electrodes(self) -> dict[str, ChannelQuality]:
        labels = [channel["label"] for channel in self.channels]
        eeg = [at for at, label in enumerate(labels) if not is_auxiliary(label)]
        samples = np.concatenate([samples for _, _, samples in self._recent])[:, eeg]
        if len(samples) < self.rate / 2:
            return {}
        verdicts = judge_electrodes(samples.astype(float))
        return {labels[at]: verdict for at, verdict in zip(eeg, verdicts, strict=True)}

    def close(self) -> None:
        self._inlet.close()


def _saved_unit(column: Column) -> str:
    return "microvolts" if column.microvolts else column.unit


def _check_kind(stream: Stream) -> None:
    if not (stream.numeric and 0 < stream.rate <= MAX_RATE_HZ):
        raise InputError(
            f'stream "{stream.name}" has no regular numeric samples at {MAX_RATE_HZ} Hz or less, '
            "so it cannot be recorded as EEG. Find the headset with `bci-online streams`."
        )


def _labels(stream: Stream, columns: Sequence[Column], given: Sequence[str] | None) -> list[str]:
    """A name for each column, blank if left out. Refuses now what `run` would refuse later."""
    labels = [column.label for column in columns] if given is None else list(given)
    named = [label for label in labels if label]
    eeg = [label for label in named if not is_auxiliary(label)]
    if len(labels) != len(columns):
        fault = f"has {len(columns)} channels, but --channel-names has {len(labels)}"
    elif not eeg:
        fault = f"names no electrode among its {len(columns)} channels"
    elif repeated := sorted({label for label in eeg if eeg.count(label) > 1}):
        fault = f"has several channels called {listing(repeated)}"
    elif len(named) > MAX_CHANNELS:
        fault = f"has {len(named)} channels, and the limit is {MAX_CHANNELS}"
    else:
        if given is None and len(named) < len(labels):
            log.warning("leaving out %d channels that have no name.", len(labels) - len(named))
        return labels
    raise InputError(
        f'stream "{stream.name}" {fault}. '
        "Give --channel-names one name for each column, in order; a blank leaves a column out."
    )
