"""Where a recording's trials lie, and which windows belong to each."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bci_online.arrays import BoolArray, FloatArray, IntArray
from bci_online.calibration.trials.classes import class_names
from bci_online.calibration.trials.left_out import left_out_imagery
from bci_online.calibration.trials.repeated_markers import USUAL_TRIAL_S, trial_cues
from bci_online.decoding.accumulator import REACTION_S
from bci_online.decoding.settings import GAPS, Settings
from bci_online.decoding.windows import FrontEnd, Window, WindowStream
from bci_online.errors import InputError
from bci_online.imagery import IDLE, REST
from bci_online.recordings.cues import PULSE_S
from bci_online.recordings.recording import Cue, Recording

GRACE_S = 1.0  # after a trial, while the window still holds mostly imagery
_PLAIN_REST_S = 20.0  # a longer rest among short trials is plain rest, and not one trial
_LONGEST_LEAD_IN_S = 10.0  # a longer pause is a break, with talk and movement


@dataclass(frozen=True)
class Trial:
    label: int
    onset_s: float
    start_s: float  # its windows lie between start and stop
    stop_s: float
    idle: bool = False  # plain rest, rather than a rest among trials
    # Seconds before a rest cue that count as rest too. It is negative if unused imagery has only
    # just ended, so that the start of the trial does not count.
    lead_in_s: float = 0.0

    def windows(self, ends_s: FloatArray, window_s: float, hop_s: float) -> IntArray:
        """The indices of the sorted window ends whose windows lie inside this trial.

        Hops rarely fall on a trial's edges, so half a hop of slack is allowed. If that finds no
        window, a whole hop is allowed at the start.
        """
        for slack_s in (hop_s / 2, hop_s * 1.01):
            edges_s = [self.start_s + window_s - slack_s, self.stop_s + hop_s / 2]
            if len(inside := np.arange(*np.searchsorted(ends_s, edges_s))):
                break
        return inside


@dataclass(frozen=True, eq=False)
class Run:
    """The part of a recording that is in use: unbroken spans of samples, and their trials."""

    recording: Recording
    trials: tuple[Trial, ...]
    spans: tuple[tuple[int, int], ...]
    warning: str | None = None  # about how its cues were read

    @property
    def is_idle(self) -> bool:
        return all(trial.idle for trial in self.trials)

    def within(self, spans: list[tuple[int, int]], trials: list[Trial]) -> "Run":
        """The part of this run that lies in these spans of samples, with only these trials."""
        overlaps = (
            (max(start, run_start), min(stop, run_stop))
            for start, stop in spans
            for run_start, run_stop in self.spans
        )
        kept = tuple((start, stop) for start, stop in overlaps if start < stop)
        return replace(self, trials=tuple(trials), spans=kept)

    def holds(self, ends: IntArray, window: int) -> BoolArray:
        """Which of the windows that end at these samples lie wholly within one span."""
        starts, stops = np.array([(-1, -1), *self.spans]).T
        return np.asarray(ends <= stops[np.searchsorted(starts, ends - window, side="right") - 1])

    def window_ends(self, stream: WindowStream) -> IntArray:
        """The sample at which each window that `windows` yields will end."""
        ends = [
            np.arange(start + stream.window, stop + 1, stream.hop) for start, stop in self.spans
        ]
        return np.concatenate([np.zeros(0, dtype=np.intp), *ends])

    def pick(self, channels: Sequence[str]) -> "Run":
        remedy = "Leave that out with --exclude."
        return replace(self, recording=self.recording.pick(channels, remedy))

    def windows(self, stream: WindowStream) -> Iterator[Window]:
        """Yield the windows from an unused `stream`. Each `end` is a sample of the recording."""
        for start, stop in self.spans:
            stream.restart(start - stream.samples_taken)
            yield from stream.push(self.recording.samples[start:stop])

    def stream(self, front: FrontEnd) -> WindowStream:
        return WindowStream(front, self.recording.rate)


def unlabelled_run(recording: Recording) -> Run:
    return Run(recording, (), tuple(recording.segments()))


def idle_run(recording: Recording, settings: Settings, label: int) -> Run:
    """A recording that is plain rest from end to end, whatever cues it has."""
    run = unlabelled_run(recording)
    spans_s = (np.array(run.spans) / recording.rate).tolist()
    whole = (Trial(label, start_s, start_s, stop_s, idle=True) for start_s, stop_s in spans_s)
    long_enough = (trial for trial in whole if trial.stop_s - trial.start_s >= settings.window_s)
    trials = tuple(
        piece for trial in long_enough for piece in _split_plain_rest(trial, settings.window_s)
    )
    if not trials:
        raise InputError(
            f"{recording.name} has no unbroken {settings.window_s:g} s of signal. "
            "Give --idle a minute or more of rest."
        )
    return replace(run, trials=trials)


def labelled_run(
    recording: Recording, settings: Settings, classes: Sequence[str] | None = None
) -> Run:
    """Find a recording's trials. Labels are indices into `classes`, by default the settings'."""
    classes = classes or class_names(settings)
    cues, warning = trial_cues(recording, settings)
    segments_s = np.array(recording.segments()).reshape(-1, 2) / recording.rate
    onsets_s = sorted({cue.onset_s for cue in cues})
    left_out = left_out_imagery(recording, cues, settings)
    left_out_s = np.array([cue.onset_s for cue in left_out])

    # One trial for each cue.
    trials: list[Trial] = []
    for cue in cues:
        following = bisect_right(onsets_s, cue.onset_s)
        next_s = onsets_s[following] if following < len(onsets_s) else np.inf
        name = settings.events[cue.name]
        if name == REST:
            next_s = float(left_out_s[left_out_s > cue.onset_s].min(initial=next_s))
        segment = np.searchsorted(segments_s[:, 1], cue.onset_s + REACTION_S, side="right")
        end_s = segments_s[min(segment, len(segments_s) - 1), 1]
        start_s, stop_s = _trial_span(cue, name == REST, next_s, end_s, settings)
        for bad_from_s, bad_to_s in recording.bad_spans:  # as where a device has moved the hand
            if start_s + settings.window_s <= bad_from_s < stop_s <= bad_to_s + 1e-3:
                stop_s = bad_from_s
        idle = name == REST and cue.name == IDLE and cue.duration_s > 2 * USUAL_TRIAL_S
        trials.append(Trial(classes.index(name), cue.onset_s, start_s, stop_s, idle))

    # The pauses between trials become rest trials, or lengthen the rest trial that follows them.
    rest = classes.index(REST) if REST in classes else None
    for index, (start_s, stop_s) in enumerate(
        list(_pauses(recording, cues, trials, left_out_s)), 1
    ):
        if settings.rest == GAPS and stop_s - start_s >= REACTION_S + settings.window_s:
            trials.append(Trial(len(classes) - 1, start_s, start_s + REACTION_S, stop_s))
        elif trials[index].label == rest and start_s < stop_s == trials[index].onset_s:
            # Nobody imagines ahead of a rest cue, even where the class is announced early.
            trials[index] = replace(
                trials[index], lead_in_s=min(stop_s - start_s, _LONGEST_LEAD_IN_S)
            )
    trials = [
        _after_left_out_imagery(trial, left_out) if trial.label == rest else trial
        for trial in trials
    ]

    # Long rests are split, so that every fold can have some.
    imagery_s = (trial.stop_s - trial.start_s for trial in trials if trial.label != rest)
    plain_s, pieces = max(_PLAIN_REST_S, 2 * max(imagery_s, default=0.0)), []
    for trial in trials:
        is_plain = trial.idle or (trial.label == rest and trial.stop_s - trial.start_s > plain_s)
        pieces += _split_plain_rest(trial, settings.window_s) if is_plain else [trial]
    if not pieces:
        warning = f"{recording.name} has none of the chosen cues, and is not used."
    pieces.sort(key=lambda trial: trial.onset_s)
    return replace(unlabelled_run(recording), trials=tuple(pieces), warning=warning)


def _trial_span(
    cue: Cue, is_rest: bool, next_cue_s: float, signal_end_s: float, settings: Settings
) -> tuple[float, float]:
    """From when to when a cue's trial is learned from, in seconds of the recording."""
    holds_a_window = cue.duration_s >= settings.window_s - 1e-6
    if settings.trial_s and not (is_rest and holds_a_window):
        start_s, stop_s = (cue.onset_s + offset_s for offset_s in settings.trial_s)
        return start_s, min(stop_s, signal_end_s, next_cue_s if is_rest else np.inf)
    length_s = (
        cue.duration_s if holds_a_window else max(USUAL_TRIAL_S, REACTION_S + settings.window_s)
    )
    stop_s = min(cue.onset_s + length_s, next_cue_s, signal_end_s)
    # A short trial gives up its reaction time rather than its only window.
    return max(cue.onset_s, min(cue.onset_s + REACTION_S, stop_s - settings.window_s)), stop_s


def _pauses(
    recording: Recording, cues: list[Cue], trials: list[Trial], left_out_s: FloatArray
) -> Iterator[tuple[float, float]]:
    """From each trial's end to the next cue that has room for a trial, chosen or not.

    A pause also ends at any of `left_out_s`, where imagery begins, and so may be empty.
    """
    onsets_s = np.array([cue.onset_s for cue in recording.cues])
    for cue, (before, after) in zip(cues, pairwise(trials), strict=False):
        # Imagery outlasts a span that the user has cut short.
        onset_s = max(before.stop_s, cue.onset_s + max(cue.duration_s, USUAL_TRIAL_S))
        others = (onsets_s > onset_s + REACTION_S) & (onsets_s <= after.onset_s - USUAL_TRIAL_S)
        stop_s = onsets_s[others].min(initial=after.onset_s)
        yield onset_s, float(left_out_s[left_out_s > cue.onset_s].min(initial=stop_s))


def _after_left_out_imagery(rest: Trial, left_out: Sequence[Cue]) -> Trial:
    """Shorten a rest trial's lead-in if imagery of an unused class has just ended.

    A command that follows such imagery is not false, just as after a trial of a chosen class.
    """
    earlier = bisect_left(left_out, rest.onset_s, key=lambda cue: cue.onset_s)
    if not earlier:
        return rest
    cue = left_out[earlier - 1]
    length_s = cue.duration_s if cue.duration_s >= PULSE_S else USUAL_TRIAL_S
    since_s = max(0.0, rest.onset_s - cue.onset_s - length_s)
    return replace(rest, lead_in_s=min(rest.lead_in_s, since_s - GRACE_S))


def _split_plain_rest(rest: Trial, window_s: float) -> list[Trial]:
    """Plain rest as pieces of about a trial's length, which can go to different folds."""
    count = max(1, int((rest.stop_s - rest.start_s) / max(USUAL_TRIAL_S, 2 * window_s)))
    edges_s = np.linspace(rest.start_s, rest.stop_s, count + 1).tolist()
    pieces = [
        Trial(rest.label, start_s, start_s, stop_s, idle=True)
        for start_s, stop_s in pairwise(edges_s)
    ]
    return [replace(rest, stop_s=edges_s[1], idle=True), *pieces[1:]]
