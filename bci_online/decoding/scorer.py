"""Windows to scores: the guard, then the reference, then the model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.decoding import spd
from bci_online.decoding.guard import Finding, Guard
from bci_online.decoding.loudness import RECENTRING, Loudness
from bci_online.decoding.model import Model
from bci_online.decoding.own import Unscored
from bci_online.decoding.reference import Centre, Reference, Repair, view
from bci_online.decoding.sliding import SlidingFeatures
from bci_online.decoding.windows import FrontEnd, Window, WindowStream

RECENT_S = 1.0  # of a window: long enough to score, and short enough to show when imagery stops


class Scored(NamedTuple):
    finding: Finding
    scores: Sequence[float] = ()  # none if it is withheld
    recent: Sequence[float] = ()  # of the window's last second
    drift: Sequence[float] = ()  # how far re-centring has moved the calibration's mean's scores
    doubt: str | None = None  # why it must not count towards a movement


class Scorer:
    """Scores the windows of its `stream`. Learning waits for `settle`, or for the next window,
    so that it never delays a message.
    """

    def __init__(
        self,
        channels: Sequence[str],
        front: FrontEnd,
        centre: Centre,
        model: Model,
        rate: float,
        *,
        adapt: bool = True,
        bypass: bool = True,
    ) -> None:
        self.holds_reference = False  # so that it does not learn a long effort
        self._front, self._centre, self._frozen, self._adapts = front, centre, model, adapt
        self._guard = Guard(channels, front, centre, bypass=bypass)
        self._reference = Reference(centre)
        self._meter = self._reference.whiteners[0]
        self._drift: list[float] = []
        self._bypassed: tuple[int, ...] = ()
        self._pending: Window | None = None
        self._features = SlidingFeatures(model, centre.views, len(self._meter))
        self._fold_in()
        self.reconnect(rate)

    def reconnect(self, rate: float) -> None:
        """The clock restarts, and the cap may have moved."""
        self.settle()
        self.stream, self.rate = WindowStream(self._front, rate), rate
        self._features.recent_hops = max(1, round(RECENT_S * rate / self.stream.hop))
        self._last_s = 0.0
        self._guard.reconnect()
        self._take_up_gain()

    def score(self, window: Window) -> Scored:
        if (finding := self._inspect(window)).withheld:
            return Scored(finding)
        features, power = self._features(window)
        doubt = self._doubt(window, power)
        try:
            scores, recent = self._frozen.head(features).tolist()
        except Unscored as fault:
            return Scored(finding._replace(withheld=True, model_fault=str(fault)))
        return Scored(finding, scores, recent, self._drift or [0.0] * len(scores), doubt)

    def overhear(self, window: Window) -> None:
        """Let the guard and the reference follow a window whose scores nobody needs."""
        if not self._inspect(window).withheld:
            covariance = self._views(window)[0]
            self._doubt(window, float(np.vdot(self._meter @ self._meter, covariance)))

    def _inspect(self, window: Window) -> Finding:
        self.settle()
        gain = self._guard.gain
        finding = self._guard.inspect(window, window.end / self.rate, self._precision)
        if self._guard.gain != gain:
            self._take_up_gain()
        if not finding.withheld and (bypassed := finding.bypassed) != self._bypassed:
            self._bypassed = bypassed
            self._fold_in()
        return finding

    def _doubt(self, window: Window, power: float) -> str | None:
        end_s = window.end / self.rate
        elapsed_s, self._last_s = end_s - self._last_s, end_s
        if elapsed_s >= self._front.window_s:  # what withheld so much may have changed the signal
            self._reference.due_s = -math.inf
        doubt = self._loudness.doubt(
            math.log(max(power, 1e-300)),
            min(elapsed_s, self._front.window_s),
            lambda: self.stream.frequency_hz(window.signal()[:, : len(self._meter)] @ self._meter),
        )
        if self._adapts and end_s >= self._reference.due_s and not self.holds_reference:
            self._pending = window
        return doubt or (None if self._reference.is_settled else RECENTRING)

    def _views(self, window: Window) -> list[FloatArray]:
        covariance = window.covariance(self._lost)
        views = [view(covariance, rows) for rows in self._centre.views]
        return [repair(own) for repair, own in zip(self._repairs, views, strict=False)] or views

    def settle(self) -> None:
        if self._pending is None:
            return
        window, self._pending = self._pending, None
        views = self._views(window)
        if self._reference.learn(views, self._last_s, self._front.window_s, self._guard.has_moved):
            self._loudness = Loudness(self._centre.frequency_hz)
        self._fold_in(window)

    @cached_property
    def _undrifted(self) -> FloatArray:
        return self._frozen.scores([np.eye(len(rows)) for rows in self._centre.views])

    def _take_up_gain(self) -> None:
        self.stream.set_gain(self._guard.gain)
        self._reference.refresh()
        self._loudness = Loudness(self._centre.frequency_hz)

    def _fold_in(self, window: Window | None = None) -> None:
        """Put the reference, and any repair, into the model's filters."""
        reference, front = self._reference, self._front
        whiteners = reference.whiteners
        anchor = [math.exp(reference.log_gain) * mean for mean in self._centre.means]
        with suppress(Unscored):  # the windows will say why
            moved = self._frozen.scores(list(map(spd.congruence, whiteners, anchor)))
            self._drift = (moved - self._undrifted).tolist()
        self._precision = whiteners[0] @ whiteners[0]
        self._lost, self._repairs = None, []
        if self._bypassed:
            self._lost = np.isin([*range(front.channels), *front.delayed], self._bypassed)
            pairs = zip(reference.means, self._centre.views, strict=True)
            self._repairs = [Repair.of(own.mean, self._lost[rows]) for own, rows in pairs]
        banks = self._frozen.after(whiteners)
        self._features.use(banks, self._meter, self._repairs, self._lost, window)
