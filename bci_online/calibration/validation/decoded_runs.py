"""A run's windows on their way from a model to being scored against the cues.

`score_run` passes a held-out run through the live engine, and gives a `ScoredRun` of raw scores.
A readout turns that into a `DecodedRun` of probabilities, and a threshold adds its commands. Both
have a `Timeline`, which says which windows belong to which trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.fitting.training import TrainedModel
from bci_online.calibration.trials.runs import GRACE_S, Run, Trial, unlabelled_run
from bci_online.decoding.accumulator import REACTION_S, Posterior, TrialAccumulator, TrialChoice
from bci_online.decoding.archive import score_count
from bci_online.decoding.attempt import AttemptLimits
from bci_online.decoding.policy import CommandTrigger, IntentTracker
from bci_online.decoding.readout import ON_ARRAYS, Readout
from bci_online.decoding.reference import MEMORY_S
from bci_online.decoding.scorer import Scorer

_LEAD_IN_STEP_S = 1.0  # between the windows of a lead-in


@dataclass(frozen=True, eq=False)
class Timeline:
    """When each window of a run ends, and how the windows relate to its trials.

    `commands` is the number of command classes, and so also the label of rest.
    """

    trials: tuple[Trial, ...]
    commands: int
    ends_s: FloatArray
    window_s: float
    hop_s: float

    @cached_property
    def trial_windows(self) -> list[tuple[Trial, IntArray]]:
        """Each trial that holds a window, with the indices of its windows."""
        return [
            (trial, windows)
            for trial in self.trials
            if len(windows := trial.windows(self.ends_s, self.window_s, self.hop_s))
        ]

    def between(self, start_s: float, stop_s: float) -> range:
        """The indices of the windows that end from `start_s` until before `stop_s`."""
        return range(*np.searchsorted(self.ends_s, [start_s, stop_s]))

    def answer_span(self, trial: Trial) -> range:
        """The windows whose command answers this trial's cue."""
        return self.between(trial.onset_s + REACTION_S, trial.stop_s + GRACE_S)

    @cached_property
    def after_gap(self) -> BoolArray:
        """The first window of each unbroken stretch of signal."""
        return np.diff(self.ends_s, prepend=-np.inf) > 1.5 * self.hop_s

    @cached_property
    def resting(self) -> BoolArray:
        """The windows at which a command is false."""
        resting = np.zeros(len(self.ends_s), dtype=bool)
        for trial in self.trials:
            if trial.label == self.commands:
                resting[self._rest_span(trial)] = True
        for trial in self.trials:
            if trial.label < self.commands:
                resting[self.answer_span(trial)] = False
        return resting

    @cached_property
    def idle(self) -> BoolArray:
        """The windows that end in plain rest."""
        idle = np.zeros(len(self.ends_s), dtype=bool)
        for trial in self.trials:
            if trial.idle:
                idle[self._rest_span(trial)] = True
        return idle

    @property
    def plain_rest_s(self) -> float:
        return self.hop_s * float((self.resting & self.idle).sum())

    @property
    def judged(self) -> int:
        """How many classes accuracy is measured among. A lone command is set against rest."""
        return max(2, self.commands)

    def _rest_span(self, trial: Trial) -> range:
        return self.between(trial.onset_s - trial.lead_in_s, trial.stop_s + REACTION_S)


@dataclass(frozen=True, eq=False)
class DecodedRun:
    """The decoder's output for each window of a run."""

    timeline: Timeline
    readout: Readout
    posteriors: Sequence[Posterior]
    evidence: Sequence[list[float]]
    efforts: Sequence[int | None]
    commands: dict[int, int] = field(default_factory=dict)  # window to label
    powers: Sequence[float] = ()  # each window's log power, less the usual one
    attempt_limits: AttemptLimits | None = None

    @classmethod
    def from_posteriors(
        cls, timeline: Timeline, readout: Readout, posteriors: Sequence[Posterior]
    ) -> "DecodedRun":
        """Work out the evidence and the efforts from the probabilities, but no commands yet."""
        intent, evidence, efforts = IntentTracker(readout, timeline.hop_s), [], []
        for posterior, after_gap in zip(posteriors, timeline.after_gap.tolist(), strict=True):
            if after_gap:
                intent.clear()
            intent.add(posterior)
            evidence.append(intent.evidence)
            efforts.append(intent.effort)
        return cls(timeline, readout, posteriors, evidence, efforts)

    @cached_property
    def probabilities(self) -> FloatArray:
        """(windows, classes); NaN where withheld."""
        withheld = [np.nan] * (self.readout.commands + self.readout.has_rest)
        rows = [posterior.probabilities or withheld for posterior in self.posteriors]
        return np.reshape(rows, (-1, len(withheld)))

    def with_threshold(self, threshold: float) -> "DecodedRun":
        """A copy with the commands that the live trigger gives at this threshold."""
        trigger, hop_s = CommandTrigger(threshold), self.timeline.hop_s
        commands, window = {}, 0
        for reached in np.flatnonzero(self._most_evidence >= threshold).tolist():
            while window <= reached:
                if not trigger.is_holding:
                    window = reached  # an idle trigger ignores windows under the threshold
                label = trigger(self.evidence[window], self.posteriors[window], hop_s)
                if label is not None:
                    commands[window] = label
                window += 1
        return replace(self, commands=commands)

    @cached_property
    def _most_evidence(self) -> FloatArray:
        return np.array(list(map(max, self.evidence)))

    def decide(
        self, trial: Trial, classes: int, sure: float | None = None
    ) -> tuple[TrialChoice, float]:
        """Decide a paced trial among the first `classes`. Also gives the seconds that this took."""
        timeline = self.timeline
        accumulator = TrialAccumulator(
            range(classes), self.readout, timeline.window_s, timeline.hop_s, sure
        )
        windows = timeline.between(trial.start_s, trial.stop_s + timeline.hop_s / 2)
        for window in windows:
            end_s = float(timeline.ends_s[window])
            after_s = end_s - trial.start_s + REACTION_S
            if choice := accumulator.add(
                self.posteriors[window], after_s, is_last=window == windows[-1]
            ):
                return choice, end_s - trial.onset_s
        return TrialChoice(None, "gap"), trial.stop_s - trial.onset_s


@dataclass(frozen=True, eq=False)
class ScoredRun:
    """A model's raw scores for each window of a run, kept so that several readouts can be tried."""

    timeline: Timeline
    usable: BoolArray  # False where the guard withheld the window
    scores: FloatArray  # (windows, scores), of the whole window
    recent: FloatArray  # the same, of its last second
    drift: FloatArray  # the same shape: how far re-centring has shifted each score
    troubles: list[str | None]  # why the guard withheld or doubted each window, if it did
    powers: list[float]  # each window's log power, less the usual one

    def decoded(self, readout: Readout) -> DecodedRun:
        """The probabilities, evidence and efforts that `Decoder` would give with this readout."""
        timeline, drift = self.timeline, list(self.drift.T)
        probabilities, recent = (
            np.column_stack(readout.probabilities(list(scores.T), drift, ON_ARRAYS)).tolist()
            for scores in (self.scores, self.recent)
        )
        rows = zip(self.usable.tolist(), probabilities, recent, self.troubles, strict=True)
        posteriors = [
            Posterior(whole, last_second, trouble) if is_usable else Posterior(None, None, trouble)
            for is_usable, whole, last_second, trouble in rows
        ]
        return replace(
            DecodedRun.from_posteriors(timeline, readout, posteriors), powers=self.powers
        )


def score_run(
    trained: TrainedModel, run: Run, commands: int, *, adapt: bool = True, lead_in: bool = False
) -> ScoredRun:
    """Pass a run through the live guard, reference and model, and keep every window's scores.

    With `lead_in`, the signal before the run is passed through first, without its labels, so that
    the reference has adapted as it would have live.
    """
    rate, channels = run.recording.rate, run.recording.channels
    scorer = Scorer(
        channels, trained.front, trained.centre, trained.model, rate, rest=trained.rest, adapt=adapt
    )
    stream, streamed = scorer.stream, run
    if lead_in and run.spans:
        whole = (run.spans[0][0] - round(MEMORY_S * rate), run.spans[-1][1])
        streamed = unlabelled_run(run.recording).within([whole], [])
    ends = streamed.window_ends(stream)
    in_run = run.holds(ends, stream.window)
    lead_in_hops = max(1, int(min(_LEAD_IN_STEP_S, trained.front.window_s / 2) * rate / stream.hop))
    scored = []
    for index, (window, is_in_run) in enumerate(
        zip(streamed.windows(stream), in_run.tolist(), strict=True)
    ):
        if is_in_run:
            scored.append(scorer.score(window))
        elif index % lead_in_hops == 0:
            scorer.score(window)
    zeros = [0.0] * score_count(trained.model, trained.centre)
    return ScoredRun(
        Timeline(
            run.trials, commands, ends[in_run] / rate, trained.front.window_s, stream.hop / rate
        ),
        np.array([not window.guard_result.withheld for window in scored], dtype=bool),
        np.reshape([window.scores or zeros for window in scored], (-1, len(zeros))),
        np.reshape([window.recent or zeros for window in scored], (-1, len(zeros))),
        np.reshape([window.drift or zeros for window in scored], (-1, len(zeros))),
        [
            window.guard_result.cause(channels) if window.guard_result.withheld else window.doubt
            for window in scored
        ],
        [window.power for window in scored],
    )
