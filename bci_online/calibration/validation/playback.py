"""Playing held-out runs through the engine, keeping the scores so that readouts can be tried."""

from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.calibration.fitting.training import Fit
from bci_online.calibration.trials.runs import Run
from bci_online.calibration.validation.scoring import Decoded, Timeline
from bci_online.decoding.commands import Belief, Readout, Trigger
from bci_online.decoding.recentring import Scored, Scorer


@dataclass(frozen=True, eq=False)
class Playback:
    timeline: Timeline
    scored: list[Scored | None]  # None where the gate withheld the window
    classes: int

    def believe(self, readout: Readout) -> tuple[FloatArray, list[list[float]]]:
        """Each window's probabilities (NaN if withheld) and evidence, as `Decoder` finds them."""
        belief, hop_s = Belief(readout), self.timeline.hop_s
        probabilities, evidence = np.full((len(self.scored), self.classes), np.nan), []
        for index, scored in enumerate(self.scored):
            if scored is None or self.timeline.after_gap[index]:
                belief.clear()
            if scored is not None:
                probabilities[index] = belief.update(scored, hop_s)
            evidence.append(belief.evidence)
        return probabilities, evidence

    def commands(self, evidence: list[list[float]], threshold: float) -> dict[int, int]:
        trigger, hop_s = Trigger(threshold), self.timeline.hop_s
        fired = (trigger(values, hop_s) for values in evidence)
        return {index: label for index, label in enumerate(fired) if label is not None}

    def decoded(self, readout: Readout, threshold: float) -> Decoded:
        probabilities, evidence = self.believe(readout)
        return Decoded(self.timeline, probabilities, self.commands(evidence, threshold))


def play(fit: Fit, run: Run, commands: int, *, adapt: bool = True) -> Playback:
    rate = run.recording.rate
    stream = run.stream(fit.front)
    scorer = Scorer(fit.model, fit.centre, fit.front.window_s, adapt=adapt)
    ends_s, scored = [], []
    for window in run.windows(stream):
        ends_s.append(window.end / rate)
        scored.append(
            scorer.score(window.covariance, ends_s[-1]) if window.faults is None else None
        )
    timeline = Timeline(
        run.trials, commands, np.array(ends_s), fit.front.window_s, stream.hop / rate
    )
    return Playback(timeline, scored, fit.examples.classes)
