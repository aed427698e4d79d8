"""A model's features on a sliding window, at the cost of one hop.

Each hop goes through the spatial filters once, and leaves only the few sums that the features
need. The window's covariance is never formed. Sums are added anew for each window, since
subtracting old ones would leave the rounding error of a huge artifact behind for ever.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoding.model import FEATURES, LOG_VARIANCE, FilterBank, Model
from bci_online.decoding.reference import ChannelRepair
from bci_online.decoding.windows import Window

_HEAD, _REPAIR, _SHRINKAGE = -3, -2, -1  # rows of the ring, after one for each hop


class SlidingFeatures:
    def __init__(self, model: Model, views: Sequence[IntArray]) -> None:
        banks = model.banks
        whitened = len(views[0]) if model.by_trace else 0  # their variances add up to the trace
        self.recent_hops, self._oldest = 1, 0
        # Banks of one kind share their calls, whatever their views. Variances come first.
        kinds: dict[tuple[str, int], list[int]] = {(LOG_VARIANCE, 1): []}
        for index, bank in enumerate(banks):
            size = 1 if bank.feature == LOG_VARIANCE else bank.filters.shape[1]
            kinds.setdefault((bank.feature, size), []).append(index)
        self._order = [index for members in kinds.values() for index in members]
        self._views = views

        counts = [
            sum(_filter_count(banks[index]) for index in members) for members in kinds.values()
        ]
        self._variances = filters = sums = whitened + counts[0]
        self._blocks: list[tuple[str, int, slice, slice]] = []
        for (feature, size), count in list(zip(kinds, counts, strict=True))[1:]:
            spans = slice(filters, filters + count), slice(sums, sums + count * size)
            self._blocks.append((feature, size, *spans))
            filters, sums = filters + count, sums + count * size
        self._sum_count, self._whitened = sums, whitened

        widths = [bank.features(np.eye(bank.filters.shape[-1])).size for bank in banks]
        places = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
        self._restore = np.argsort(np.concatenate([places[index] for index in self._order]))

    def use(
        self,
        banks: Sequence[FilterBank],
        whitener: FloatArray,
        repairs: Sequence[ChannelRepair] = (),
        lost: BoolArray | None = None,
        window: Window | None = None,
    ) -> None:
        """Take these filters, the first view's whitener, and one repair a view for `lost` rows.

        With `window`, be ready for the one after it.
        """
        self._banks = [FilterBank(LOG_VARIANCE, whitener[None])] if self._whitened else []
        self._banks += [banks[at] for at in self._order]
        self._repairs, self._kept = repairs, slice(None) if lost is None else ~lost
        self._latest: FloatArray | None = None
        self._ring = np.zeros(0)
        if window is not None:
            self._start(window)

    def __call__(self, window: Window) -> FloatArray:
        """(2, features): those of the window's covariance, then those of its recent hops."""
        hops, count = window.hops, len(window.hops)
        if count > 1 and hops[-2] is self._latest:
            self._energies[self._oldest] = self._put(self._oldest, hops[-1])
            self._oldest, self._latest = (self._oldest + 1) % count, hops[-1]
        else:
            self._start(window)
        head = 0 if window.head is None else self._put(_HEAD, window.head)
        self._weights[:, _SHRINKAGE] = self._loading * (sum(self._energies) + head)
        self._weights[1, :count] = self._recency[count - self._oldest : 2 * count - self._oldest]
        sums = self._weights.dot(self._ring)
        if self._whitened:
            sums /= sums[:, : self._whitened].mean(axis=1, keepdims=True)
        features = [np.log(sums[:, self._whitened : self._variances])]
        for feature, size, _, place in self._blocks:
            features.append(
                FEATURES[feature](sums[:, place].reshape(-1, size, size)).reshape(2, -1)
            )
        return np.concatenate(features, axis=1).take(self._restore, axis=1)

    def _start(self, window: Window) -> None:
        hops = np.array(window.hops)
        count, samples, rows = hops.shape
        if len(self._ring) != count + 3:
            self._ring = np.zeros((count + 3, self._sum_count))
            self._prepare(rows)
        filtered = hops.reshape(-1, rows).astype(np.float32) @ self._filters
        self._add_up(filtered.reshape(count, samples, -1), self._ring[:count])
        self._ring[_HEAD] = 0
        kept = hops[..., self._kept]
        self._energies: list[float] = np.einsum("hsr,hsr->h", kept, kept).tolist()
        length = count * samples + (0 if window.head is None else len(window.head))
        self._weights = np.full((2, count + 3), 1 / length)
        self._weights[:, _REPAIR], self._weights[1, _HEAD] = 1, 0
        recent = min(count, self.recent_hops)
        self._recency = (np.arange(2 * count) % count >= count - recent) / (recent * samples)
        self._loading = window.shrinkage / (length * kept.shape[-1])
        self._oldest, self._latest = 0, window.hops[-1]

    def _prepare(self, rows: int) -> None:
        """All the filters as one matrix, and the sums that are the same for every window."""
        filters, noise = np.zeros((2, rows, sum(map(_filter_count, self._banks))))
        start = 0
        for bank in self._banks:
            weights = bank.filters.reshape(-1, bank.filters.shape[-1]).T
            columns, start = slice(start, start + weights.shape[1]), start + weights.shape[1]
            if self._repairs:
                repair = self._repairs[bank.view]
                noise[: len(repair.noise), columns] = repair.noise @ weights
                weights = repair.mixing.T @ weights
            filters[self._views[bank.view], columns] = weights
        # Single precision halves what each hop must fetch into a cold cache.
        self._filters = filters.astype(np.float32)
        self._add_up(self._filters, self._ring[_SHRINKAGE])
        if self._repairs:
            self._add_up(noise.astype(np.float32), self._ring[_REPAIR])

    def _put(self, row: int, block: FloatArray) -> float:
        """Returns the block's energy."""
        self._add_up(block.astype(np.float32).dot(self._filters), self._ring[row])
        kept = block[:, self._kept] if self._repairs else block
        return float(np.vdot(kept, kept))

    def _add_up(self, single: NDArray[np.float32], sums: FloatArray) -> None:
        """From (..., samples, filters): the sums of squares, then of products within each block."""
        double, batch, alone = single.astype(float), single.shape[:-2], self._variances
        filtered = double.mT
        np.matmul(_ones(single.shape[-2]), np.square(double[..., :alone]), out=sums[..., :alone])
        for _, size, columns, place in self._blocks:
            blocks = filtered[..., columns, :].reshape(*batch, -1, size, filtered.shape[-1])
            sums[..., place] = (blocks @ blocks.mT).reshape(*batch, -1)


_ones = cache(np.ones)


def _filter_count(bank: FilterBank) -> int:
    return int(bank.filters.shape[0] * bank.filters.shape[1])
