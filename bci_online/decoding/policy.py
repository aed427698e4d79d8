"""From probabilities to efforts and commands. Live decoding and validation both run this.

The vectors are so short that Python floats beat NumPy.
"""

import math

from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.readout import Readout
from bci_online.limits import LONGEST_MOVEMENT_S

PAUSE_S = 2.0  # after a command; by then the default window holds nothing from before it
# Imagery of another class counts towards the pause at this rate, since it may be the same effort
# that is being misclassified.
_OTHER_IMAGERY_RATE = 0.5
# An effort begins when a class's probability reaches the first, and ends under the second.
EFFORT_ON, EFFORT_OFF = 0.76, 0.58


class IntentTracker:
    """Follows each command class's evidence, and the class that is being imagined now.

    The evidence is an exponential moving average of the class's probability, with the time
    constant `Readout.evidence_s`. A window that is withheld or in doubt clears both.
    """

    def __init__(self, readout: Readout, hop_s: float) -> None:
        self._commands, self._knows_rest = readout.commands, readout.has_rest
        self._step = -math.expm1(-hop_s / readout.evidence_s) if readout.evidence_s else 1.0
        self._hop_s = hop_s
        self.clear()

    def clear(self) -> None:
        self.evidence = [0.0] * self._commands
        self._imagined: int | None = None
        self._imagined_s = 0.0

    @property
    def effort(self) -> int | None:
        """The class being imagined, unless that has lasted longer than any movement may."""
        return self._imagined if self._imagined_s <= LONGEST_MOVEMENT_S else None

    def add(self, posterior: Posterior) -> None:
        probabilities, recent, trouble = posterior
        if trouble or probabilities is None or recent is None:
            self.clear()
        else:
            pairs, step = zip(self.evidence, probabilities, strict=False), self._step
            self.evidence = [value + step * (probability - value) for value, probability in pairs]
            if self._imagined is None or recent[self._imagined] < EFFORT_OFF:
                best = max(recent[: self._commands])
                is_imagery = best >= EFFORT_ON and self._knows_rest
                self._imagined, self._imagined_s = recent.index(best) if is_imagery else None, 0.0
            self._imagined_s += self._hop_s


class CommandTrigger:
    """Gives a command when a class's evidence reaches the threshold.

    One effort gives one command: nothing more fires until that class has been off for `PAUSE_S`.
    """

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self._last_fired: int | None = None
        self._off_s = 0.0

    @property
    def is_holding(self) -> bool:
        """Whether it is waiting for the pause. If not, low evidence changes nothing."""
        return self._last_fired is not None

    def __call__(self, evidence: list[float], posterior: Posterior, elapsed_s: float) -> int | None:
        # A withheld window says nothing of whether the effort goes on.
        if self._last_fired is not None and (probabilities := posterior.probabilities):
            is_imagery = len(probabilities) > len(evidence) and probabilities[-1] < EFFORT_OFF
            self._off_s += elapsed_s * (_OTHER_IMAGERY_RATE if is_imagery else 1)
            if probabilities[self._last_fired] >= EFFORT_OFF:
                self._off_s = 0.0
            if self._off_s >= PAUSE_S - 1e-9:
                self._last_fired = None
        if self._last_fired is not None or max(evidence) < self.threshold:
            return None
        self._last_fired, self._off_s = evidence.index(max(evidence)), 0.0
        return self._last_fired
