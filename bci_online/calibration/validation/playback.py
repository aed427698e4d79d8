"""Playing held-out runs through the engine, keeping the scores so that readouts can be tried."""

from dataclasses import dataclass, replace

import numpy as np

from bci_online.arrays import BoolArray, FloatArray
from bci_online.calibration.fitting.training import Fit
from bci_online.calibration.trials.runs import Run, unlabelled_run
from bci_online.calibration.validation.timeline import Decoded, Timeline
from bci_online.decoding.accumulator import Posterior
from bci_online.decoding.archive import score_count
from bci_online.decoding.readout import ON_ARRAYS, Readout
from bci_online.decoding.reference import MEMORY_S
from bci_online.decoding.scorer import Scorer

_LEAD_IN_STEP_S = 1.0  # between the windows of a lead-in


@dataclass(frozen=True, eq=False)
class Playback:
    timeline: Timeline
    usable: BoolArray  # False where the guard withheld the window
    scores: FloatArray  # (windows, scores); this and the next two as in `Scored`
    recent: FloatArray
    drift: FloatArray
    troubles: list[str | None]  # as in `Posterior`
    powers: list[float]  # as in `Scored`

    def decoded(self, readout: Readout) -> Decoded:
        """What `Decoder` would make of it, up to the threshold."""
        timeline, drift = self.timeline, list(self.drift.T)
        probabilities, recent = (
            np.column_stack(readout.probabilities(list(own.T), drift, ON_ARRAYS)).tolist()
            for own in (self.scores, self.recent)
        )
        rows = zip(self.usable.tolist(), probabilities, recent, self.troubles, strict=True)
        posteriors = [
            Posterior(a, b, why) if ok else Posterior(None, None, why) for ok, a, b, why in rows
        ]
        return replace(Decoded.of(timeline, readout, posteriors), powers=self.powers)


def play(
    fit: Fit, run: Run, commands: int, *, adapt: bool = True, lead_in: bool = False
) -> Playback:
    """With `lead_in`, the reference has followed the recording up to the run, as it would live."""
    rate, channels = run.recording.rate, run.recording.channels
    scorer = Scorer(channels, fit.front, fit.centre, fit.model, rate, rest=fit.rest, adapt=adapt)
    stream, heard = scorer.stream, run
    if lead_in and run.spans:
        whole = (run.spans[0][0] - round(MEMORY_S * rate), run.spans[-1][1])
        heard = unlabelled_run(run.recording).within([whole], [])
    ends = heard.window_ends(stream)
    held = run.holds(ends, stream.window)
    scored, every = (
        [],
        max(1, int(min(_LEAD_IN_STEP_S, fit.front.window_s / 2) * rate / stream.hop)),
    )
    for at, (window, is_held) in enumerate(zip(heard.windows(stream), held.tolist(), strict=True)):
        if is_held:
            scored.append(scorer.score(window))
        elif at % every == 0:
            scorer.score(window)
    nothing = [0.0] * score_count(fit.model, fit.centre)
    return Playback(
        Timeline(run.trials, commands, ends[held] / rate, fit.front.window_s, stream.hop / rate),
        np.array([not own.guard_result.withheld for own in scored], dtype=bool),
        np.reshape([own.scores or nothing for own in scored], (-1, len(nothing))),
        np.reshape([own.recent or nothing for own in scored], (-1, len(nothing))),
        np.reshape([own.drift or nothing for own in scored], (-1, len(nothing))),
        [
            own.guard_result.cause(channels) if own.guard_result.withheld else own.doubt
            for own in scored
        ],
        [window.power for window in scored],
    )
