"""Windows to scores: the guard, then the reference, then the model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoding import spd
from bci_online.decoding.estimator_head import ScoringError
from bci_online.decoding.guard import Guard, GuardResult
from bci_online.decoding.model import Model
from bci_online.decoding.power import LOUD, QUIET, RECENTRING
from bci_online.decoding.reference import Centre, ChannelRepair, Reference, submatrix
from bci_online.decoding.sliding import SlidingFeatures
from bci_online.decoding.window_model import WindowModel
from bci_online.decoding.windows import FrontEnd, Window, WindowStream

# The end of each window is also scored alone, since it shows sooner when imagery stops.
RECENT_S = 1.0
# The reference stops learning once imagery has lasted longer than a cued trial, or it would come
# to treat that imagery as rest.
_PAUSE_LEARNING_S = 8.0
_RESUME_LEARNING_S = 45.0  # whatever lasts this long is a change in the signal, and not imagery


class ScoredWindow(NamedTuple):
    guard_result: GuardResult
    scores: Sequence[float] = ()  # empty if the window is withheld
    recent: Sequence[float] = ()  # the scores of the window's last second
    drift: Sequence[float] = ()  # the shift that re-centring has added to each score
    doubt: str | None = None  # why the window must not count towards a movement
    power: float = 0.0  # the window's log power, less today's usual one


class Scorer:
    """Scores the windows of its `stream`, and keeps the reference up to date.

    An update of the reference waits for `settle`, or else for the next window, so that it never
    delays a message. `rest` is the index of the rest class among the scores.
    """

    def __init__(
        self,
        channels: Sequence[str],
        front: FrontEnd,
        centre: Centre,
        model: Model | WindowModel,
        rate: float,
        *,
        rest: int | None,
        adapt: bool = True,
        bypass: bool = True,
    ) -> None:
        self._front, self._centre, self._model, self._adapts = front, centre, model, adapt
        self._guard = Guard(channels, front, centre, bypass=bypass)
        self._reference = Reference(centre)
        self._rest = rest
        self._drift: list[float] = []
        self._bypassed: tuple[int, ...] = ()
        self._pending: Window | None = None
        self._features = SlidingFeatures(model, centre.views) if isinstance(model, Model) else None
        self._update_filters()
        self.reconnect(rate)

    def reconnect(self, rate: float) -> None:
        """The clock restarts, and the cap may have moved."""
        self.settle()
        self.stream, self.rate = WindowStream(self._front, rate), rate
        self.stream.set_gain(self._guard.power.gain)
        if self._features:
            self._features.recent_hops = max(1, round(RECENT_S * rate / self.stream.hop))
        self._last_s = 0.0
        self._rested_s = 0.0  # when rest last had the highest score
        self._guard.reconnect()
        self._reference.refresh()

    def score(self, window: Window) -> ScoredWindow:
        if (guard_result := self._inspect(window)).withheld:
            return ScoredWindow(guard_result)
        try:
            scores, recent = self._scores(window)
        except ScoringError as fault:
            return ScoredWindow(guard_result._replace(withheld=True, model_fault=str(fault)))
        self._plan_learning(window, scores)
        power, drift = self._guard.power, self._drift or [0.0] * len(scores)
        doubt = power.doubt or (None if self._reference.is_settled else RECENTRING)
        return ScoredWindow(guard_result, scores, recent, drift, doubt, power.deviation)

    def settle(self) -> None:
        """Update the reference from the window that is waiting for that, if there is one."""
        if self._pending is None:
            return
        window, self._pending = self._pending, None
        guard, reference = self._guard, self._reference
        is_sound = guard.power.doubt not in (LOUD, QUIET)
        views, window_s = self._views(window), self._front.window_s
        moved = guard.cap_has_moved
        if reference.learn(views, self._last_s, window_s, moved=moved, is_sound=is_sound):
            guard.power.forget()
        self._update_filters(window)

    def _scores(self, window: Window) -> list[list[float]]:
        """The scores of the whole window, then those of its last second.

        A model on samples can only take a whole window, so its scores stand for both.
        """
        model = self._model
        if isinstance(model, WindowModel):
            repair = self._repairs[0] if self._repairs else None
            return [model.score(window, self._reference.whiteners[0], repair).tolist()] * 2
        assert self._features is not None
        both: list[list[float]] = model.head(self._features(window)).tolist()
        return both

    def _inspect(self, window: Window) -> GuardResult:
        self.settle()
        guard = self._guard
        guard_result = guard.inspect(window, window.end / self.rate, self._precision)
        if guard.has_new_power:
            self.stream.set_gain(guard.power.gain)
            if self._adapts:
                self._reference.rescale(guard.power.usual_level)
                self._update_filters()
        if not guard_result.withheld and (bypassed := guard_result.bypassed) != self._bypassed:
            self._bypassed = bypassed
            self._update_filters()
        return guard_result

    def _plan_learning(self, window: Window, scores: list[float]) -> None:
        """Keep this window for `settle`, if the reference should learn from it."""
        end_s = window.end / self.rate
        if end_s - self._last_s >= self._front.window_s:
            # A fault that withheld a whole window's length may have changed the signal.
            self._reference.due_s = -math.inf
        self._last_s = end_s
        # This uses raw scores, because validation runs before the readout has been fitted.
        if self._rest is None or scores[self._rest] >= max(scores[: self._rest]):
            self._rested_s = end_s
        is_long_imagery = _PAUSE_LEARNING_S < end_s - self._rested_s < _RESUME_LEARNING_S
        if self._adapts and end_s >= self._reference.due_s and not is_long_imagery:
            self._pending = window

    def _views(self, window: Window) -> list[FloatArray]:
        covariance = window.covariance(self._lost)
        views = [submatrix(covariance, rows) for rows in self._centre.views]
        return [repair(view) for repair, view in zip(self._repairs, views, strict=False)] or views

    @cached_property
    def _calibration_scores(self) -> FloatArray:
        """The scores of the calibration's mean, before any re-centring."""
        return self._model.scores([np.eye(len(rows)) for rows in self._centre.views])

    def _update_filters(self, window: Window | None = None) -> None:
        """Multiply the whiteners, and any repair, into the model's filters.

        The drift is how far that has moved the scores of the calibration's mean, at today's gain.
        """
        reference, front = self._reference, self._front
        whiteners = reference.whiteners
        calibration_means = [math.exp(reference.log_gain) * mean for mean in self._centre.means]
        if isinstance(model := self._model, Model) or model.is_aligned:
            with suppress(ScoringError):  # the next window will report the fault
                moved = model.scores(list(map(spd.congruence, whiteners, calibration_means)))
                self._drift = (moved - self._calibration_scores).tolist()
        self._precision = whiteners[0] @ whiteners[0]
        self._lost, self._repairs = None, []
        if self._bypassed:
            self._lost = np.isin([*range(front.channels), *front.delayed], self._bypassed)
            pairs = zip(reference.means, self._centre.views, strict=True)
            self._repairs = [
                ChannelRepair.fit(running.mean, self._lost[rows]) for running, rows in pairs
            ]
        if self._features and isinstance(model, Model):
            banks = model.whitened_banks(whiteners)
            self._features.use(banks, whiteners[0], self._repairs, self._lost, window)
