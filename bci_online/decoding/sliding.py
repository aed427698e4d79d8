"""A model's features on a sliding window, at the cost of one hop.

Each hop goes through the spatial filters once, and leaves only the few sums that the features
need. The window's covariance is never formed. Sums are added anew for each window, since
subtracting old ones would leave the rounding error of a huge artifact behind for ever.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoding.model import FEATURES, LOG_VARIANCE, FilterBank
from bci_online.decoding.windows import Window


class SlidingFeatures:
    """Also measures the power of the first view through `meter`, one filter a row."""

    def __init__(
        self, banks: Sequence[FilterBank], views: Sequence[IntArray], meter: FloatArray
    ) -> None:
        # Banks of one kind share their calls, whatever their views. Variances come first.
        kinds: dict[tuple[str, int], list[int]] = {(LOG_VARIANCE, 1): []}
        for at, bank in enumerate(banks):
            size = 1 if bank.feature == LOG_VARIANCE else bank.filters.shape[1]
            kinds.setdefault((bank.feature, size), []).append(at)
        self._order = [at for members in kinds.values() for at in members]
        self._views, self._meter = views, FilterBank(LOG_VARIANCE, meter[None])

        counts = [sum(_filter_count(banks[at]) for at in own) for own in kinds.values()]
        self._variances = filters = sums = len(meter) + counts[0]
        self._blocks: list[tuple[str, int, slice, slice]] = []
        for (feature, size), count in list(zip(kinds, counts, strict=True))[1:]:
            spans = slice(filters, filters + count), slice(sums, sums + count * size)
            self._blocks.append((feature, size, *spans))
            filters, sums = filters + count, sums + count * size
        self._sum_count, self._metered = sums, len(meter)

        widths = [bank.features(np.eye(bank.filters.shape[-1])).size for bank in banks]
        places = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        self._restore = np.argsort(np.concatenate([places[at] for at in self._order]))
        self._oldest = 0
        self.use(banks)

    def use(self, banks: Sequence[FilterBank], window: Window | None = None) -> None:
        """Take other filters of the same shapes; with `window`, be ready for the one after it."""
        self._banks = [self._meter, *(banks[at] for at in self._order)]
        self._latest: FloatArray | None = None
        self._ring = np.zeros(0)
        if window is not None:
            self._start(window)

    def __call__(self, window: Window) -> tuple[FloatArray, float]:
        """The features, as the banks would give them for its covariance, and the power."""
        hops = window.hops
        if len(hops) > 1 and hops[-2] is self._latest:
            self._energies[self._oldest] = self._put(self._oldest, hops[-1])
            self._oldest, self._latest = (self._oldest + 1) % len(hops), hops[-1]
        else:
            self._start(window)
        energy = sum(self._energies) + (0 if window.head is None else self._put(-2, window.head))
        self._weights[-1] = self._loading * energy
        sums = self._weights.dot(self._ring)
        features = [np.log(sums[self._metered : self._variances])]
        for feature, size, _, own in self._blocks:
            features.append(FEATURES[feature](sums[own].reshape(-1, size, size)).ravel())
        return np.concatenate(features)[self._restore], float(sums[: self._metered].sum())

    def _start(self, window: Window) -> None:
        """The ring has a row for each hop, one for the head, and one for the shrinkage."""
        hops = np.array(window.hops)
        count, samples, rows = hops.shape
        if len(self._ring) != count + 2:
            filters = np.concatenate([self._on_all_rows(own, rows) for own in self._banks])
            # Single precision halves what each hop must fetch into a cold cache.
            self._filters = np.ascontiguousarray(filters.T, dtype=np.float32)
            self._ring = np.zeros((count + 2, self._sum_count))
            self._add_up(self._filters, self._ring[-1])
        filtered = hops.reshape(-1, rows).astype(np.float32) @ self._filters
        self._add_up(filtered.reshape(count, samples, -1), self._ring[:-2])
        self._ring[-2] = 0
        self._energies: list[float] = np.einsum("hsr,hsr->h", hops, hops).tolist()
        length = count * samples + (0 if window.head is None else len(window.head))
        self._weights = np.full(count + 2, 1 / length)
        self._loading = window.shrinkage / (length * rows)
        self._oldest, self._latest = 0, window.hops[-1]

    def _on_all_rows(self, bank: FilterBank, rows: int) -> FloatArray:
        filters = np.zeros((_filter_count(bank), rows))
        filters[:, self._views[bank.view]] = bank.filters.reshape(len(filters), -1)
        return filters

    def _put(self, row: int, block: FloatArray) -> float:
        """Returns the block's energy."""
        self._add_up(block.astype(np.float32).dot(self._filters), self._ring[row])
        return float(np.vdot(block, block))

    def _add_up(self, single: NDArray[np.float32], sums: FloatArray) -> None:
        """From (..., samples, filters): the sums of squares, then of products within each block."""
        filtered, batch, alone = single.astype(float).mT, single.shape[:-2], self._variances
        squares = np.square(filtered[..., :alone, :])
        np.matmul(squares, _ones(squares.shape[-1]), out=sums[..., :alone])
        for _, size, own, place in self._blocks:
            blocks = filtered[..., own, :].reshape(*batch, -1, size, filtered.shape[-1])
            sums[..., place] = (blocks @ blocks.mT).reshape(*batch, -1)


_ones = cache(np.ones)


def _filter_count(bank: FilterBank) -> int:
    return int(bank.filters.shape[0] * bank.filters.shape[1])
