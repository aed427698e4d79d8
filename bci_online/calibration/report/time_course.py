"""Out-of-fold accuracy at each moment of the trial."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from bci_online.arrays import FloatArray
from bci_online.calibration.report.drawing import INK, inline_svg, new_axes, show_shares
from bci_online.calibration.validation.decoded_runs import DecodedRun
from bci_online.calibration.validation.scoring import judged_trials, wilson_interval

_AFTER_S = 1.0  # shown past the trial's end, to see the decoding fade
_FEWEST_SHARE = 0.75  # of the trials: a moment that fewer reach says little about the rest
_MOST_MARKERS = 12


@dataclass(frozen=True, eq=False)
class TimeCourse:
    times_s: FloatArray  # from the cue to the window's end
    accuracy: FloatArray
    interval: FloatArray  # (2, times)
    scored_s: tuple[float, float]  # the window ends that the verdict counts, in a typical trial


def time_course(runs: Sequence[DecodedRun]) -> TimeCourse:
    """The accuracy of the windows that end at each time after the cue, pooled over trials."""
    step_s = max(run.timeline.hop_s for run in runs)
    by_step: dict[int, list[float]] = defaultdict(list)
    spans_s = []
    for times_s, right, scored_s in _trials(runs):
        steps = np.floor(times_s / step_s + 0.499).astype(int)  # halves all round one way
        for step, is_right in dict(zip(steps.tolist(), right.tolist(), strict=True)).items():
            by_step[step].append(is_right)
        spans_s.append(scored_s)
    fewest = _FEWEST_SHARE * max(map(len, by_step.values()))
    kept = {step: correct for step, correct in sorted(by_step.items()) if len(correct) >= fewest}
    intervals = [
        wilson_interval(float(np.mean(correct)), len(correct)) for correct in kept.values()
    ]
    accuracy = np.array([np.mean(correct) for correct in kept.values()])
    first_s, last_s = np.median(spans_s, axis=0)
    times_s = step_s * np.array(list(kept))
    return TimeCourse(times_s, accuracy, np.transpose(intervals), (first_s, last_s))


def _trials(runs: Sequence[DecodedRun]) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """For each judged trial: its windows' times, which were right, and the span that is scored."""
    judged = runs[0].timeline.judged
    for run, trial, windows in judged_trials(runs, judged):
        timeline = run.timeline
        ends_s, probabilities = timeline.ends_s, run.probabilities[:, :judged]
        # Across a gap lies another trial's signal, as with trials that came already cut.
        stretch = np.cumsum(timeline.after_gap)
        span = timeline.between(min(trial.onset_s, ends_s[windows[0]]), trial.stop_s + _AFTER_S)
        shown = np.union1d(np.array(span, dtype=np.intp), windows)
        shown = shown[stretch[shown] == stretch[windows[0]]]
        rows = probabilities[shown]
        right = np.where(np.isnan(rows[:, 0]), 1 / judged, rows.argmax(axis=1) == trial.label)
        yield ends_s[shown] - trial.onset_s, right, ends_s[windows[[0, -1]]] - trial.onset_s


def draw_time_course(curve: TimeCourse, chance: float) -> Markup:
    axes = new_axes(5.2, 3.1, "Seconds from the cue to the window's end", "Accuracy")
    times_s, (low, high) = curve.times_s, curve.interval
    if len(times_s) > _MOST_MARKERS:
        axes.fill_between(times_s, low, high, color=INK["good"], alpha=0.18, linewidth=0)
        axes.plot(times_s, curve.accuracy, color=INK["good"])
    else:
        axes.vlines(times_s, low, high, color=INK["good"], alpha=0.3, linewidth=7)
        axes.plot(times_s, curve.accuracy, "o-", color=INK["good"])
    axes.axhline(chance, color=INK["text"], linestyle="--", linewidth=1)
    axes.plot(curve.scored_s, [0.03, 0.03], "|-", color=INK["dim"])
    x, side = (0.01, "left") if times_s[0] > times_s[-1] / 4 else (1, "right")  # clear of the data
    axes.text(x, chance - 0.02, "chance", ha=side, va="top", transform=axes.get_yaxis_transform())
    axes.text(sum(curve.scored_s) / 2, 0.06, "scored", ha="center", color=INK["dim"])
    axes.set_xlim(min(0, times_s[0]), max(times_s[-1], curve.scored_s[1]) * 1.07)
    show_shares(axes)
    best = curve.accuracy.argmax()
    return inline_svg(
        axes,
        f"Accuracy over the trial. It is highest, {curve.accuracy[best]:.0%}, at "
        f"{times_s[best]:.1f} s after the cue. Chance is {chance:.0%}.",
    )
