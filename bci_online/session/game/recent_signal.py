"""The last seconds of clean signal, which `serve` keeps so that a player never waits for more."""

from collections import deque
from dataclasses import replace

import numpy as np

from bci_online.headset.link import Block, Gap, Link
from bci_online.recordings.recording import Recording

_KEPT_S = 24.0  # enough for the longer baseline of a generic decoder


class RecentSignal:
    """A buffer of the latest blocks from one connection to the headset.

    A new decoder warms up on it, a new recording starts with it, and a generic decoder is centred
    on it.
    """

    def __init__(self) -> None:
        self.duration_s = 0.0
        self._blocks: deque[tuple[Block, Link]] = deque()
        self._gap: Gap | None = None  # a gap that no samples have followed yet

    @property
    def is_empty(self) -> bool:
        return not self._blocks

    def add(self, block: Block, link: Link) -> None:
        if self._blocks and link is not self._blocks[-1][1]:
            self.clear()
        if not len(block.stamps):
            self._gap = block.gap or self._gap
            return
        if self._gap:
            block = replace(block, gap=block.gap or self._gap)
            self._gap = None
        self._blocks.append((block, link))
        self.duration_s += len(block.stamps) / link.stream.rate
        while self.duration_s > _KEPT_S and len(self._blocks) > 1:
            oldest, _ = self._blocks.popleft()
            self.duration_s -= len(oldest.stamps) / link.stream.rate

    def clear(self) -> None:
        self._blocks.clear()
        self.duration_s = 0.0

    def latest(self, seconds: float) -> list[tuple[Block, Link]]:
        """The blocks of the last `seconds`, oldest first, but none from before the last gap."""
        blocks = []
        for block, link in reversed(self._blocks):
            blocks.append((block, link))
            seconds -= len(block.stamps) / link.stream.rate
            if seconds <= 0 or block.gap:
                break
        return blocks[::-1]

    def leading_into(self, link: Link | None, seconds: float) -> list[Block]:
        """The latest blocks, if the next samples from `link` will follow them without a gap."""
        if self._gap:
            return []
        return [block for block, source in self.latest(seconds) if source is link]

    def as_recording(self) -> Recording | None:
        if not self._blocks:
            return None
        blocks = [block for block, _ in self._blocks]
        _, link = self._blocks[-1]
        starts = np.cumsum([0, *(len(block.stamps) for block in blocks)]).tolist()
        breaks = tuple(
            start for start, block in zip(starts, blocks, strict=False) if start and block.gap
        )
        samples = np.concatenate([block.samples for block in blocks], dtype=float)
        return Recording(link.stream.name, samples, link.stream.rate, link.channels, breaks=breaks)
