"""Turns a model's scores into probabilities.

Classes are numbered with the command classes first and rest, if there is one, last. The vectors
are so short that Python floats beat NumPy. Calibration runs the same code on all its windows at
once, with an array in place of each float, and passes `ON_ARRAYS` for the functions that suit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import itemgetter, mul
from typing import Any, NamedTuple

import numpy as np


class Maths(NamedTuple):
    """The functions that differ between floats and arrays. `max` and `min` take a sequence."""

    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    tanh: Callable[[Any], Any]
    max: Callable[[Sequence[Any]], Any]
    min: Callable[[Sequence[Any]], Any]


ON_FLOATS = Maths(math.exp, math.log, math.tanh, max, min)
ON_ARRAYS = Maths(np.exp, np.log, np.tanh, partial(reduce, np.maximum), partial(reduce, np.minimum))


@dataclass(frozen=True)
class Blend:
    """A weighted sum of the scores that several models give some of the classes.

    The first is the person's main model. Each further one, such as the population's, has a score
    for each of `classes`. Those follow the main model's scores, one model after another.
    """

    classes: tuple[int, ...]
    weights: tuple[float, ...]  # one for each model

    def opinions(self, scores: Sequence[Any]) -> list[list[Any]]:
        """For each of the classes, the score that each model gives it."""
        return [list(getter(scores)) for getter in self._getters]

    @cached_property
    def _getters(self) -> list[Callable[[Sequence[Any]], Any]]:
        count = len(self.classes)
        first_extra = -count * (len(self.weights) - 1)
        return [
            itemgetter(label, *range(first_extra + index, 0, count))
            for index, label in enumerate(self.classes)
        ]

    def shares(self, scores: Sequence[Any], maths: Maths) -> list[Any]:
        """The probabilities among `classes`: the softmax of the weighted sums."""
        blended = [sum(map(mul, self.weights, getter(scores))) for getter in self._getters]
        return softmax(blended, 1.0, maths)


@dataclass(frozen=True)
class Readout:
    """P(class) = P(imagery) P(class | imagery), with scales that were fitted out of fold.

    The first factor is a logistic function of `imagery_lead` (Platt scaling). The second is a
    softmax of the command classes' scores (temperature scaling), or else the `blend`.
    """

    commands: int  # how many command classes there are
    has_rest: bool
    evidence_s: float  # the time constant of the evidence
    class_scale: float = 1.0
    imagery_scale: float = 1.0
    imagery_bias: float = 0.0
    idle_lead: float = 0.0  # how far `imagery_lead` rises once the reference has settled on rest
    blend: Blend | None = None

    @property
    def rest(self) -> int | None:
        """The number of the rest class."""
        return self.commands if self.has_rest else None

    def imagery_lead(
        self, scores: Sequence[Any], drift: Sequence[Any], maths: Maths = ON_FLOATS
    ) -> Any:
        """The log of the summed odds of the command classes against rest.

        A reference that moves towards rest makes rest look more like imagery. So the shift that
        re-centring has added to each class's score, its `drift`, is subtracted. The shift is capped
        at `idle_lead`, since a larger one comes from a new day and not from rest.
        """
        rest, leads = self.commands, []
        for label in range(rest):
            shift = maths.min((maths.max((drift[label] - drift[rest], 0.0)), self.idle_lead))
            leads.append(scores[label] - scores[rest] - shift)
        top, total = maths.max(leads), 0.0
        for lead in leads:
            total = total + maths.exp(lead - top)
        return top + maths.log(total)

    def probabilities(
        self, scores: Sequence[Any], drift: Sequence[Any], maths: Maths = ON_FLOATS
    ) -> list[Any]:
        """One for each class."""
        shares = self._class_shares(scores, maths)
        if not self.has_rest:
            return shares
        log_odds = self.imagery_scale * self.imagery_lead(scores, drift, maths) + self.imagery_bias
        imagery = 0.5 + 0.5 * maths.tanh(log_odds / 2)  # the logistic function, without overflow
        probabilities = [imagery * share for share in shares]
        probabilities.append(1 - imagery)
        return probabilities

    def _class_shares(self, scores: Sequence[Any], maths: Maths) -> list[Any]:
        """P(class | imagery) for each command class."""
        blend = self.blend
        if blend and len(blend.classes) == self.commands:
            return blend.shares(scores, maths)
        shares = softmax(scores[: self.commands], self.class_scale, maths)
        if blend:  # it redistributes the probability that its classes have together
            together = sum([shares[label] for label in blend.classes])
            for label, share in zip(blend.classes, blend.shares(scores, maths), strict=True):
                shares[label] = together * share
        return shares


def softmax(values: Sequence[Any], scale: float, maths: Maths) -> list[Any]:
    """exp(scale * value) for each value, over their sum."""
    top = maths.max(values)
    odds = [maths.exp(scale * (value - top)) for value in values]
    total = sum(odds)
    return [value / total for value in odds]
