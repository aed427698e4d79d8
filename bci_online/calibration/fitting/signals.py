"""The samples of the training windows. They are large, so they are cut only when asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.calibration.fitting.epochs import Epochs
from bci_online.decoding.heads import Head
from bci_online.decoding.window_model import WindowModel, Windows, window_samples
from bci_online.decoding.windows import FrontEnd


@dataclass(frozen=True, eq=False)
class EpochSignals:
    """In the order of the examples' labels."""

    epochs: Sequence[Epochs]
    whiteners: Sequence[FloatArray] | None  # of each file, if the windows are to be aligned
    front: FrontEnd
    rate: float  # the calibration's
    channels: int  # of EEG
    has_rest: bool

    @property
    def samples(self) -> int:
        return round(self.front.window_s * self.rate)

    def all(self) -> Windows:
        count = sum(len(cut.ends) for cut in self.epochs)
        windows = np.empty((count, self.channels, self.samples), dtype=np.float32)
        for row, signal in self._each():
            windows[row] = signal
        return windows

    def first(self) -> Windows:
        return np.array([signal for _, signal in islice(self._each(), 1)], dtype=np.float32)

    def model(self, head: Head) -> WindowModel:
        low, high = (hz / self.rate for hz in self.front.band_hz)
        is_aligned = self.whiteners is not None
        return WindowModel(head, is_aligned, self.channels, self.samples, (low, high))

    def _each(self) -> Iterator[tuple[int, FloatArray]]:
        """Through the live engine, with each window's row. Overlapping trials may share one."""
        first_row = 0
        for at, cut in enumerate(self.epochs):
            wanted = {*cut.ends.tolist()}
            for window in cut.source.windows(cut.source.stream(self.front)) if wanted else ():
                if window.end in wanted:
                    signal = window_samples(window, self.channels, self.samples)
                    signal = signal if self.whiteners is None else self.whiteners[at] @ signal
                    for row in np.flatnonzero(cut.ends == window.end).tolist():
                        yield first_row + row, signal
            first_row += len(cut.ends)
