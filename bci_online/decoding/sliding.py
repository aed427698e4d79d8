"""Computes a model's features on a sliding window, at the cost of one hop.

Every feature is a function of sums, over the window's samples, of products of two filtered
signals. So each hop goes through the spatial filters once, and only its sums are kept. The
window's covariance is never formed. The hops' sums are added up anew for each window, since
subtracting old ones would leave the rounding error of a huge artifact behind for ever.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.decoding import spd
from bci_online.decoding.model import FEATURES, LOG_VARIANCE, FilterBank, Model
from bci_online.decoding.reference import ChannelRepair
from bci_online.decoding.windows import Window

# The table of sums has rows for the hops, and then these two.
_REPAIR_ROW = -2  # the variance that a repair adds back
_SHRINKAGE_ROW = -1  # what adding the identity to the covariance would add


class _Products:
    """The products of two filtered signals from whose means a model's features are computed.

    They are the upper triangle of each group's covariance. Filters are numbered through all the
    banks in order, after any `trace_filters`, whose variances add up to the trace.

    For example, one group of two filters needs the products of the pairs (0, 0), (0, 1) and (1, 1).
    Its covariance is then read from their means at the places [[0, 1], [1, 2]].
    """

    def __init__(self, banks: Sequence[FilterBank], trace_filters: int) -> None:
        pairs = [(number, number) for number in range(trace_filters)]
        # Groups of one feature and size share their calls, whatever their banks.
        places: dict[tuple[str, int], list[IntArray]] = {}
        feature_places: dict[tuple[str, int], list[int]] = {}
        first_filter, first_feature = trace_filters, 0
        for bank in banks:
            groups, size, rows = bank.filters.shape
            if bank.feature == LOG_VARIANCE:
                groups, size = groups * size, 1
            left, right = np.triu_indices(size)
            for _ in range(groups):
                matrix = len(pairs) + spd.positions_in_vector(size)
                places.setdefault((bank.feature, size), []).append(matrix)
                pairs += zip(first_filter + left, first_filter + right, strict=True)
                first_filter += size
            end = first_feature + bank.features(np.eye(rows)).size
            feature_places.setdefault((bank.feature, size), []).extend(range(first_feature, end))
            first_feature = end
        self.count = len(pairs)
        self._factors = np.array(pairs).T.copy()  # (2, products)
        self._trace_filters = trace_filters
        self._kinds = [(FEATURES[kind[0]], np.array(members)) for kind, members in places.items()]
        self._feature_order = np.argsort(np.concatenate([*feature_places.values()]))

    def of(self, filtered: FloatArray) -> FloatArray:
        """(products, samples), from the filtered signal, (filters, samples)."""
        factors = filtered.take(self._factors, axis=0)
        products: FloatArray = factors[0] * factors[1]
        return products

    def features(self, means: FloatArray) -> FloatArray:
        """(windows, features), from the products' means over each window, (windows, products)."""
        if self._trace_filters:
            means = means / means[:, : self._trace_filters].mean(axis=1, keepdims=True)
        count = len(means)
        features = [
            feature(means.take(places, axis=1)).reshape(count, -1)
            for feature, places in self._kinds
        ]
        return np.concatenate(features, axis=1).take(self._feature_order, axis=1)


class SlidingFeatures:
    """Gives the same features as `FilterBank.features` would on each window's covariance.

    The table has a slot for each hop of the window, and one for the hop before, whose end may be
    the window's `partial_hop`. Slots are reused in turn. If there is one, a slot has two rows: the
    sums over the whole hop, and those over its end alone.
    """

    def __init__(self, model: Model, views: Sequence[IntArray]) -> None:
        self.recent_hops = 1
        self._newest = 0  # the slot of the latest hop
        self._views, self._by_trace = views, model.by_trace
        self._products = _Products(model.banks, len(views[0]) if model.by_trace else 0)

    def use(
        self,
        banks: Sequence[FilterBank],
        whitener: FloatArray,
        repairs: Sequence[ChannelRepair] = (),
        lost: BoolArray | None = None,
        window: Window | None = None,
    ) -> None:
        """Take these filters, the first view's whitener, and a repair a view for the `lost` rows.

        Given the latest `window`, it does now the work that would else delay the next one.
        """
        self._banks = [FilterBank(LOG_VARIANCE, whitener[None])] if self._by_trace else []
        self._banks += banks
        self._repairs = repairs
        self._kept_rows = None if lost is None else ~lost
        self._latest_hop: FloatArray | None = None
        self._filters = np.zeros((0, 0), np.float32)
        if window is not None:
            self._start(window)

    def __call__(self, window: Window) -> FloatArray:
        """(2, features): those of the window's covariance, then those of its recent hops."""
        hops = window.hops
        if len(hops) > 1 and hops[-2] is self._latest_hop:
            self._add(hops[-1])
        else:
            self._start(window)
        weights = self._weights[self._newest]
        # Shrinkage is a share of the window's mean variance, which is its energy over its size.
        oldest = (self._newest + 1) % len(self._energies)
        self._energies[oldest] = (
            0.0 if window.partial_hop is None else self._energy(window.partial_hop)
        )
        weights[:, _SHRINKAGE_ROW] = self._shrinkage_per_energy * sum(self._energies)
        return self._products.features(weights.dot(self._table))

    def _add(self, hop: FloatArray) -> None:
        slot = self._newest = (self._newest + 1) % len(self._energies)
        products = self._products.of(self._filtered(hop))
        self._masks.dot(products.T, out=self._slots[slot])
        self._energies[slot] = self._energy(hop)
        self._latest_hop = hop

    def _filtered(self, signal: FloatArray) -> FloatArray:
        """(filters, samples). Single precision takes half the time, and errs by a part in 10⁷."""
        return np.asarray(signal.astype(np.float32).dot(self._filters).T, float, order="C")

    def _without_lost_rows(self, signal: FloatArray) -> FloatArray:
        return signal if self._kept_rows is None else signal[:, self._kept_rows]

    def _energy(self, signal: FloatArray) -> float:
        kept = self._without_lost_rows(signal)
        return float(np.vdot(kept, kept))

    def _start(self, window: Window) -> None:
        """Fill the table from a whole window: at first, after a gap, and for new filters."""
        count, (samples, rows) = len(window.hops), window.hops[0].shape
        partial_hop = 0 if window.partial_hop is None else len(window.partial_hop)
        if len(self._filters) != rows:
            self._join_filters(rows)
        self._masks, weights = _weights(count, samples, partial_hop, min(count, self.recent_hops))
        self._weights = weights.copy()
        self._table = np.empty((weights.shape[-1], self._products.count))
        self._table[_REPAIR_ROW:] = self._constant_sums
        self._slots = self._table[:_REPAIR_ROW].reshape(count + 1, len(self._masks), -1)

        # The partial hop is padded with zeros in front, so that it fills the first slot like a hop.
        signal = np.concatenate((np.zeros((samples - partial_hop, rows)), window.signal()))
        products = self._products.of(self._filtered(signal))
        sums = products.reshape(-1, samples) @ self._masks.T
        self._slots[:] = sums.reshape(self._products.count, count + 1, -1).transpose(1, 2, 0)
        kept = self._without_lost_rows(signal)
        by_slot = kept.reshape(count + 1, -1)
        self._energies: list[float] = np.vecdot(by_slot, by_slot).tolist()
        self._shrinkage_per_energy = window.shrinkage / (
            (count * samples + partial_hop) * kept.shape[1]
        )
        self._newest, self._latest_hop = count, window.hops[-1]

    def _join_filters(self, rows: int) -> None:
        """Make one (rows, filters) matrix of all banks, and the sums that no window changes."""
        banks = [bank.filters.reshape(-1, bank.filters.shape[-1]) for bank in self._banks]
        filters, noise = np.zeros((2, sum(map(len, banks)), rows))
        start = 0
        for bank, weights in zip(self._banks, banks, strict=True):
            place = slice(start, start + len(weights))
            if self._repairs:
                repair = self._repairs[bank.view]
                noise[place, : len(repair.noise)] = weights @ repair.noise.T
                weights = weights @ repair.mixing
            filters[place, self._views[bank.view]] = weights
            start = place.stop
        self._filters = np.ascontiguousarray(filters.T, np.float32)
        ones = np.ones(rows)
        self._constant_sums = np.zeros((2, self._products.count))
        self._constant_sums[_SHRINKAGE_ROW] = self._products.of(filters) @ ones
        if self._repairs:
            self._constant_sums[_REPAIR_ROW] = self._products.of(noise) @ ones


@lru_cache(maxsize=8)
def _weights(
    hops: int, samples: int, partial_hop: int, recent: int
) -> tuple[FloatArray, FloatArray]:
    """For a window of `partial_hop` samples and then `hops` hops, of which the last are `recent`.

    Gives the masks that sum a hop into the rows of its slot, (rows of a slot, samples). Then, for
    each slot that may be the newest, the weights that average the table over the window and over
    its recent hops, (slots, 2, rows of the table).
    """
    masks = np.ones((2 if partial_hop else 1, samples))
    masks[1:, : samples - partial_hop] = 0
    in_order = np.zeros((2, hops + 1, len(masks)))  # the oldest slot first
    in_order[0, 1:, 0] = in_order[0, 0, 1:] = 1 / (hops * samples + partial_hop)
    in_order[1, -recent:, 0] = 1 / (recent * samples)
    weights = np.ones((hops + 1, 2, in_order[0].size + 2))
    for newest in range(hops + 1):
        weights[newest, :, :_REPAIR_ROW] = np.roll(in_order, newest + 1, axis=1).reshape(2, -1)
    return masks, weights
