"""Playing held-out runs through the engine, keeping the scores so that readouts can be tried."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np
from scipy.signal import lfilter

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.fitting.training import Fit
from bci_online.calibration.trials.runs import Run, unlabelled_run
from bci_online.calibration.validation.scoring import Decoded, Timeline
from bci_online.decoding.commands import ON_ARRAYS, RELEASE, Evidence, Readout, Trigger
from bci_online.decoding.recentring import MEMORY_S, Scored, Scorer


@dataclass(frozen=True, eq=False)
class Belief:
    """What `Decoder` would make of a playback, up to the threshold."""

    timeline: Timeline
    probabilities: FloatArray  # (windows, classes); NaN where withheld
    evidence: FloatArray  # (windows, command classes)

    def commands(self, threshold: float) -> dict[int, int]:
        """The trigger sees only the windows at which it could act, which is far quicker."""
        usable, evidence, probabilities = self._usable
        best = np.where(evidence.max(axis=1) >= threshold, evidence.argmax(axis=1), -1)
        released = np.maximum(evidence, probabilities) < RELEASE * threshold
        states = np.column_stack([best, released])
        changes = np.flatnonzero(np.diff(states, axis=0, prepend=-2).any(axis=1)).tolist()
        trigger, hop_s, fired, last = Trigger(threshold), self.timeline.hop_s, {}, -1
        for at, next_change in pairwise([*changes, len(usable)]):
            while at < next_change:
                label = trigger(evidence[at].tolist(), probabilities[at], hop_s * (at - last))
                if label is not None:
                    fired[int(usable[at])] = label
                last, hops_paused = at, math.ceil(trigger.paused_s / hop_s - 1e-6)
                at = at + hops_paused if hops_paused > 0 else next_change
        return fired

    @cached_property
    def _usable(self) -> tuple[IntArray, FloatArray, FloatArray]:
        usable = np.flatnonzero(~np.isnan(self.probabilities[:, 0]))
        return usable, self.evidence[usable], self.probabilities[usable, : self.evidence.shape[1]]

    def decoded(self, threshold: float) -> Decoded:
        return Decoded(self.timeline, self.probabilities, self.commands(threshold))


@dataclass(frozen=True, eq=False)
class Playback:
    timeline: Timeline
    usable: BoolArray  # False where the gate withheld the window
    scores: FloatArray  # (windows, scores); this and the rest as in `Scored`
    drift: FloatArray
    recent_drift: FloatArray
    loudness: FloatArray
    settled: BoolArray

    def believe(self, readout: Readout) -> Belief:
        scored = columns(self)
        probabilities = np.column_stack(readout.probabilities(scored, ON_ARRAYS))
        best = probabilities.argmax(axis=1)
        earlier = np.argmax(readout.earlier_shares(scored, ON_ARRAYS), axis=0)
        confirmed = (best == readout.commands) | (best == earlier)
        counts = self.usable & self.settled & confirmed & ~readout.is_loud(scored)
        probabilities[~self.usable] = np.nan
        step = Evidence(readout, self.timeline.hop_s).step
        evidence = np.zeros((len(counts), readout.commands))
        restarts = np.flatnonzero(self.timeline.after_gap | np.diff(counts, prepend=False))
        for start, stop in pairwise([*restarts.tolist(), len(counts)]):
            if counts[start]:
                own = probabilities[start:stop, : readout.commands]
                evidence[start:stop] = lfilter([step], [1, step - 1], own, axis=0)
        return Belief(self.timeline, probabilities, evidence)


def columns(playback: Playback) -> Scored:
    """Many windows as one `Scored`, for a readout that works `ON_ARRAYS`."""
    scores, drift, recent = playback.scores.T, playback.drift.T, playback.recent_drift.T
    return Scored(list(scores), list(drift), list(recent), cast(float, playback.loudness), True)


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
    ends = heard.window_ends(stream)
    held = run.holds(ends, stream.window)
    nothing = [0.0] * len(fit.model.scores(fit.centre.means))
    withheld, scored = Scored(nothing, nothing, nothing, 0.0, False), []
    for window, is_held in zip(heard.windows(stream), held.tolist(), strict=True):
        own = scorer.score(window, window.end / rate) if window.faults is None else withheld
        if is_held:
            scored.append(own)
    return Playback(
        Timeline(run.trials, commands, ends[held] / rate, fit.front.window_s, stream.hop / rate),
        np.array([own is not withheld for own in scored], dtype=bool),
        np.reshape([own.scores for own in scored], (-1, len(nothing))),
        np.reshape([own.drift for own in scored], (-1, len(nothing))),
        np.reshape([own.recent_drift for own in scored], (-1, len(nothing))),
        np.array([own.loudness for own in scored]),
        np.array([own.settled for own in scored], dtype=bool),
    )
