"""Playing held-out runs through the engine, keeping the scores so that readouts can be tried."""

from dataclasses import dataclass

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.calibration.fitting.training import Fit
from bci_online.calibration.trials.runs import Run, unlabelled_run
from bci_online.calibration.validation.scoring import Decoded, Timeline
from bci_online.decoding.commands import RELEASE, Evidence, Readout, Trigger
from bci_online.decoding.recentring import MEMORY_S, Scored, Scorer


@dataclass(frozen=True, eq=False)
class Belief:
    """What `Decoder` would make of a playback, up to the threshold."""

    timeline: Timeline
    probabilities: FloatArray  # (windows, classes); NaN where withheld
    evidence: FloatArray  # (windows, command classes)

    def commands(self, threshold: float) -> dict[int, int]:
        usable = np.flatnonzero(~np.isnan(self.probabilities[:, 0]))
        evidence, probabilities = self.evidence[usable], self.probabilities[usable]
        levels = np.maximum(evidence, probabilities[:, : evidence.shape[1]]).max(axis=1, initial=0)
        # While every class lies low, only time passes for the trigger: those windows are skipped.
        raised = levels >= RELEASE * threshold
        steps = np.flatnonzero(raised | np.roll(raised, 1))
        elapsed_s = self.timeline.hop_s * np.diff(steps, prepend=-1)
        inputs = evidence[steps].tolist(), probabilities[steps].tolist(), elapsed_s.tolist()
        fired = zip(usable[steps].tolist(), map(Trigger(threshold), *inputs), strict=True)
        return {index: label for index, label in fired if label is not None}

    def decoded(self, threshold: float) -> Decoded:
        return Decoded(self.timeline, self.probabilities, self.commands(threshold))


@dataclass(frozen=True, eq=False)
class Playback:
    timeline: Timeline
    scored: list[Scored | None]  # None where the gate withheld the window

    def believe(self, readout: Readout) -> Belief:
        evidence, after_gap = Evidence(readout, self.timeline.hop_s), self.timeline.after_gap
        unknown = [np.nan] * (readout.commands + readout.has_rest)
        probabilities, values = [], []
        for scored, restarts in zip(self.scored, after_gap.tolist(), strict=True):
            probabilities.append(readout.probabilities(scored) if scored else unknown)
            counts = scored is not None and not readout.doubt(scored)
            if restarts or not counts:
                evidence.clear()
            if counts:
                evidence.add(probabilities[-1])
            values.append(evidence.values)
        rows = np.reshape(probabilities, (-1, len(unknown)))
        return Belief(self.timeline, rows, np.reshape(values, (-1, readout.commands)))


def play(
    fit: Fit, run: Run, commands: int, *, adapt: bool = True, lead_in: bool = False
) -> Playback:
    """With `lead_in`, the reference has followed the recording up to the run, as it would live."""
    rate, stream = run.recording.rate, run.stream(fit.front)
    scorer = Scorer(fit.model, fit.centre, fit.front.window_s, adapt=adapt)
    heard = run
    if lead_in and run.spans:
        whole = (run.spans[0][0] - round(MEMORY_S * rate), run.spans[-1][1])
        heard = unlabelled_run(run.recording).within([whole], [])
    ends_s, scored = [], []
    for window in heard.windows(stream):
        end_s, is_usable = window.end / rate, window.faults is None
        if heard is run or run.holds(window.end - stream.window, window.end):
            ends_s.append(end_s)
            scored.append(scorer.score(window.covariance, end_s) if is_usable else None)
        elif is_usable:
            scorer.follow(window.covariance, end_s)
    hop_s = stream.hop / rate
    return Playback(
        Timeline(run.trials, commands, np.array(ends_s), fit.front.window_s, hop_s), scored
    )
