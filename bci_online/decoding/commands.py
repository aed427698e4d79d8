"""From scores to probabilities, and from probabilities to commands.

Classes are numbered with the command classes first and rest, if there is one, last. The vectors
are so short that Python floats beat NumPy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bci_online.decoding.recentring import Scored

PAUSE_S = 2.0  # after a command; by then the default window holds nothing from before it
RELEASE = 0.6  # of the threshold: a class must fall this low before it fires again


@dataclass(frozen=True)
class Blend:
    """Weighs the person's own model against other opinions on some of the classes.

    Each opinion adds one score for each of those classes, after the model's own scores.
    """

    classes: tuple[int, ...]
    weights: tuple[float, ...]  # the own model's first

    def opinions(self, scores: Sequence[float]) -> list[list[float]]:
        """For each of the classes, its score in each opinion."""
        count = len(self.classes)
        first = len(scores) - count * (len(self.weights) - 1)
        return [[scores[own], *scores[first + at :: count]] for at, own in enumerate(self.classes)]

    def share_out(self, shares: list[float], scores: Sequence[float]) -> None:
        """Divide anew what these classes hold between them. The other classes keep theirs."""
        logits = [sum(map(float.__mul__, self.weights, own)) for own in self.opinions(scores)]
        together = sum(shares[own] for own in self.classes)
        for own, share in zip(self.classes, _shares(logits, 1.0), strict=True):
            shares[own] = together * share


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

    def imagery_lead(self, scored: Scored) -> float:
        """How far the command classes together lead rest.

        A reference that moves towards rest makes rest look more like imagery. That is taken
        back, but never more of it than rest alone could cause, so a new day locks nobody out.
        """
        scores, drift, rest = scored.scores, scored.drift, self.commands
        leads = [
            scores[own] - scores[rest] - min(max(drift[own] - drift[rest], 0.0), self.idle_lead)
            for own in range(rest)
        ]
        top = max(leads)
        return top + math.log(sum([math.exp(lead - top) for lead in leads]))

    def probabilities(self, scored: Scored) -> list[float]:
        shares = _shares(scored.scores[: self.commands], self.class_scale)
        if self.blend:
            self.blend.share_out(shares, scored.scores)
        if not self.has_rest:
            return shares
        log_odds = self.imagery_scale * self.imagery_lead(scored) + self.imagery_bias
        imagery = 0.5 + 0.5 * math.tanh(log_odds / 2)
        return [*[imagery * share for share in shares], 1 - imagery]

    def doubt(self, scored: Scored) -> str | None:
        """Why this window must not count towards a command, if it must not."""
        if not scored.settled:
            return "re-centring"
        return "loud" if self.loudest is not None and scored.loudness > self.loudest else None


def _shares(values: Sequence[float], scale: float) -> list[float]:
    top = max(values)
    odds = [math.exp(scale * (value - top)) for value in values]
    total = sum(odds)
    return [value / total for value in odds]


class Evidence:
    """The leaky average of each command class's probability."""

    def __init__(self, readout: Readout, hop_s: float) -> None:
        self._commands = readout.commands
        self._step = -math.expm1(-hop_s / readout.evidence_s) if readout.evidence_s else 1.0
        self.clear()

    def clear(self) -> None:
        self.values = [0.0] * self._commands

    def add(self, probabilities: Sequence[float]) -> None:
        pairs, step = zip(self.values, probabilities, strict=False), self._step
        self.values = [value + step * (probability - value) for value, probability in pairs]


class Trigger:
    """Fires when evidence reaches the threshold, then pauses. One effort gives one command."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self._paused_s = 0.0
        self._held: int | None = None

    def __call__(
        self, evidence: list[float], probabilities: Sequence[float], elapsed_s: float
    ) -> int | None:
        self._paused_s -= elapsed_s
        held = self._held
        # Evidence alone would not do: a bad window clears it in the middle of an effort.
        if held is not None and max(evidence[held], probabilities[held]) < RELEASE * self.threshold:
            self._held = None
        best = max(evidence)
        if best < self.threshold or self._paused_s > 1e-9 or evidence.index(best) == self._held:
            return None
        self._held, self._paused_s = evidence.index(best), PAUSE_S
        return self._held
