"""From scores to probabilities, and from probabilities to commands.

Classes are numbered with the command classes first and rest, if there is one, last. The vectors
are so short that Python floats beat NumPy. Calibration runs the same readout on all its windows
at once, with an array in place of each float.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul, sub
from types import SimpleNamespace
from typing import Any

import numpy as np

from bci_online.decoding.recentring import Scored

PAUSE_S = 2.0  # after a command; by then the default window holds nothing from before it
RELEASE = 0.6  # of the threshold: a class must fall this low before it fires again

ON_FLOATS = SimpleNamespace(exp=math.exp, log=math.log, tanh=math.tanh, max=max, min=min)
ON_ARRAYS = SimpleNamespace(exp=np.exp, log=np.log, tanh=np.tanh, max=np.maximum, min=np.minimum)


@dataclass(frozen=True)
class Blend:
    """Weighs the person's own model against other opinions on some of the classes.

    Each opinion adds one score for each of those classes, after the model's own scores.
    """

    classes: tuple[int, ...]
    weights: tuple[float, ...]  # the own model's first

    def opinions(self, scores: Sequence[Any]) -> list[list[Any]]:
        """For each of the classes, its score in each opinion."""
        count = len(self.classes)
        first = len(scores) - count * (len(self.weights) - 1)
        return [[scores[own], *scores[first + at :: count]] for at, own in enumerate(self.classes)]

    def shares(self, scores: Sequence[Any], on: SimpleNamespace) -> list[Any]:
        return _shares([sum(map(mul, self.weights, own)) for own in self.opinions(scores)], 1.0, on)


@dataclass(frozen=True)
class Readout:
    """How scores become probabilities, as fitted out of fold: imagery or rest, then which class."""

    commands: int
    has_rest: bool
    evidence_s: float  # the time constant of the evidence
    class_scale: float = 1.0
    imagery_scale: float = 1.0
    imagery_bias: float = 0.0
    idle_lead: float = 0.0  # by which leads rise once the reference has settled on rest
    loudest: float | None = None  # as `Scored.loudness`; imagery is seldom any louder
    blend: Blend | None = None

    def imagery_lead(self, scored: Scored, on: SimpleNamespace = ON_FLOATS) -> Any:
        """How far the command classes together lead rest.

        A reference that moves towards rest makes rest look more like imagery. That is taken
        back, but never more of it than rest alone could cause, so a new day locks nobody out.
        """
        scores, drift, rest = scored.scores, scored.drift, self.commands
        leads = [
            scores[k] - scores[rest] - on.min(on.max(drift[k] - drift[rest], 0.0), self.idle_lead)
            for k in range(rest)
        ]
        top = reduce(on.max, leads)
        return top + on.log(sum([on.exp(lead - top) for lead in leads]))

    def probabilities(self, scored: Scored, on: SimpleNamespace = ON_FLOATS) -> list[Any]:
        shares = self._class_shares(scored.scores, on)
        if not self.has_rest:
            return shares
        log_odds = self.imagery_scale * self.imagery_lead(scored, on) + self.imagery_bias
        imagery = 0.5 + 0.5 * on.tanh(log_odds / 2)
        return [*[imagery * share for share in shares], 1 - imagery]

    def doubt(self, scored: Scored, probabilities: list[float]) -> str | None:
        """Why this window must not count towards a command, if it must not."""
        if self.is_loud(scored):
            return "loud"
        best = probabilities.index(max(probabilities))
        if scored.settled and best < self.commands > 1:
            earlier = self.earlier_shares(scored)
            return None if earlier[best] == max(earlier) else "re-centring"
        return None if scored.settled else "re-centring"

    def is_loud(self, scored: Scored) -> Any:
        return scored.loudness > (math.inf if self.loudest is None else self.loudest)

    def earlier_shares(self, scored: Scored, on: SimpleNamespace = ON_FLOATS) -> list[Any]:
        """As the reference of some minutes ago would have them.

        A long effort moves the reference towards its class, until noise passes for another.
        """
        return self._class_shares(list(map(sub, scored.scores, scored.recent_drift)), on)

    def _class_shares(self, scores: Sequence[Any], on: SimpleNamespace) -> list[Any]:
        blend = self.blend
        if blend and len(blend.classes) == self.commands:
            return blend.shares(scores, on)
        shares = _shares(scores[: self.commands], self.class_scale, on)
        if blend:  # it divides anew what its classes hold between them
            together = sum([shares[own] for own in blend.classes])
            for own, share in zip(blend.classes, blend.shares(scores, on), strict=True):
                shares[own] = together * share
        return shares


def _shares(values: Sequence[Any], scale: float, on: SimpleNamespace) -> list[Any]:
    top = reduce(on.max, values)
    odds = [on.exp(scale * (value - top)) for value in values]
    total = sum(odds)
    return [value / total for value in odds]


class Evidence:
    """The leaky average of each command class's probability."""

    def __init__(self, readout: Readout, hop_s: float) -> None:
        self._commands = readout.commands
        self.step = -math.expm1(-hop_s / readout.evidence_s) if readout.evidence_s else 1.0
        self.clear()

    def clear(self) -> None:
        self.values = [0.0] * self._commands

    def add(self, probabilities: Sequence[float]) -> None:
        pairs, step = zip(self.values, probabilities, strict=False), self.step
        self.values = [value + step * (probability - value) for value, probability in pairs]


class Trigger:
    """Fires when evidence reaches the threshold, then pauses. One effort gives one command."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self.paused_s = 0.0
        self._held: int | None = None

    def __call__(
        self, evidence: list[float], probabilities: Sequence[float], elapsed_s: float
    ) -> int | None:
        self.paused_s -= elapsed_s
        held = self._held
        # Evidence alone would not do: a bad window clears it in the middle of an effort.
        if held is not None and max(evidence[held], probabilities[held]) < RELEASE * self.threshold:
            self._held = None
        best = max(evidence)
        if best < self.threshold or self.paused_s > 1e-9 or evidence.index(best) == self._held:
            return None
        self._held, self.paused_s = evidence.index(best), PAUSE_S
        return self._held
