"""From scores to probabilities.

Classes are numbered with the command classes first and rest, if there is one, last. The vectors
are so short that Python floats beat NumPy. Calibration runs the same readout on all its windows
at once, with an array in place of each float.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import itemgetter, mul
from types import SimpleNamespace
from typing import Any

import numpy as np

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
        return [list(getter(scores)) for getter in self._getters]

    @cached_property
    def _getters(self) -> list[Callable[[Sequence[Any]], Any]]:
        count = len(self.classes)
        first = -count * (len(self.weights) - 1)
        places = enumerate(self.classes)
        return [itemgetter(label, *range(first + index, 0, count)) for index, label in places]

    def shares(self, scores: Sequence[Any], on: SimpleNamespace) -> list[Any]:
        blended = [sum(map(mul, self.weights, getter(scores))) for getter in self._getters]
        return softmax(blended, 1.0, on)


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
    blend: Blend | None = None

    @property
    def rest(self) -> int | None:
        """The number of the rest class."""
        return self.commands if self.has_rest else None

    def imagery_lead(
        self, scores: Sequence[Any], drift: Sequence[Any], on: SimpleNamespace = ON_FLOATS
    ) -> Any:
        """How far the command classes together lead rest.

        A reference that moves towards rest makes rest look more like imagery. That is taken
        back, but never more of it than rest alone could cause, so a new day locks nobody out.
        """
        rest = self.commands
        leads = [
            scores[k] - scores[rest] - on.min(on.max(drift[k] - drift[rest], 0.0), self.idle_lead)
            for k in range(rest)
        ]
        top = reduce(on.max, leads)
        return top + on.log(sum([on.exp(lead - top) for lead in leads]))

    def probabilities(
        self, scores: Sequence[Any], drift: Sequence[Any], on: SimpleNamespace = ON_FLOATS
    ) -> list[Any]:
        shares = self._class_shares(scores, on)
        if not self.has_rest:
            return shares
        log_odds = self.imagery_scale * self.imagery_lead(scores, drift, on) + self.imagery_bias
        imagery = 0.5 + 0.5 * on.tanh(log_odds / 2)
        return [*[imagery * share for share in shares], 1 - imagery]

    def _class_shares(self, scores: Sequence[Any], on: SimpleNamespace) -> list[Any]:
        blend = self.blend
        if blend and len(blend.classes) == self.commands:
            return blend.shares(scores, on)
        shares = softmax(scores[: self.commands], self.class_scale, on)
        if blend:  # it divides anew what its classes hold between them
            together = sum([shares[label] for label in blend.classes])
            for label, share in zip(blend.classes, blend.shares(scores, on), strict=True):
                shares[label] = together * share
        return shares


def softmax(values: Sequence[Any], scale: float, on: SimpleNamespace) -> list[Any]:
    top = reduce(on.max, values)
    odds = [on.exp(scale * (value - top)) for value in values]
    total = sum(odds)
    return [value / total for value in odds]
