"""Showing a lost packet as a gap, for boards whose stamps would hide it."""

import math

from bci_online.arrays import FloatArray


class PacketStamps:
    """BrainFlow spreads a Muse's or an Explore's samples evenly since the last packet to arrive.

    After a skip in the package counter, they are drawn together at the packet's end instead.
    """

    def __init__(self, rate: float) -> None:
        self._period_s = 1 / rate
        self._number = self._stamp = math.nan
        self._place = self._size = 0
        self._excess_s = 0.0  # of each step in the present packet

    def corrected(self, stamps: FloatArray, numbers: FloatArray) -> FloatArray:
        moved = stamps.copy()
        for at, (stamp, number) in enumerate(zip(stamps.tolist(), numbers.tolist(), strict=True)):
            if number != self._number:
                has_skipped = (number - self._number) % 256 > 1
                excess_s = stamp - self._stamp - self._period_s if has_skipped else 0.0
                self._size, self._place = max(self._size, self._place), 0
                self._excess_s = max(0.0, excess_s)
            self._number, self._stamp, self._place = number, stamp, self._place + 1
            moved[at] += max(0, self._size - self._place) * self._excess_s
        return moved
