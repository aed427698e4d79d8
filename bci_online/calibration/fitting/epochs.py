"""Collecting a run's training windows from the live engine."""

from dataclasses import dataclass, field

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.calibration.trials.runs import Run, Trial
from bci_online.decoding import spd
from bci_online.decoding.quality import FAULT_NAMES
from bci_online.decoding.windows import FrontEnd
from bci_online.errors import listing

_WINDOWS_A_TRIAL = 4  # more overlap too much to teach anything; long trials get one a second
_MOST_BACKGROUND = 150  # enough for a mean
_MOST_EXCERPTS = 20  # enough for a typical frequency
_QUIETER_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Epochs:
    """Covariances are most of calibration's memory, so only their upper triangles are kept."""

    run: Run
    source: Run  # that the windows were cut from; `run` may be only a part of it
    packed_covs: FloatArray
    trial_of: IntArray  # for each, its index in the run's trials
    ends: IntArray  # for each, in samples
    packed_background: FloatArray
    background_ends: IntArray
    excerpts: dict[int, FloatArray]  # the signal of a few background windows, by their ends
    spoilt: dict[Trial, str]  # to the reason
    # By view: the background's mean, and the tangents there. Most folds hold a file whole.
    centred: dict[bytes, tuple[FloatArray, FloatArray]] = field(default_factory=dict)

    @property
    def covs(self) -> FloatArray:
        """Of the trials' windows: (n, rows, rows)."""
        return spd.from_vectors(self.packed_covs)

    @property
    def background(self) -> FloatArray:
        """Of windows that do not overlap, taken without regard to labels."""
        return spd.from_vectors(self.packed_background)

    def within(self, part: Run, front: FrontEnd) -> "Epochs":
        """Those of a part of the run, without cutting them again."""
        if (part.spans, part.trials) == (self.run.spans, self.run.trials):
            return self
        window, places = part.stream(front).window, {own: at for at, own in enumerate(part.trials)}
        trial_of = np.array([places.get(self.run.trials[at], -1) for at in self.trial_of], np.intp)
        kept = (trial_of >= 0) & part.holds(self.ends, window)
        apart = part.holds(self.background_ends, window)
        empty = (own for own, at in places.items() if at not in trial_of[kept])
        return Epochs(
            part,
            self.source,
            self.packed_covs[kept],
            trial_of[kept],
            self.ends[kept],
            self.packed_background[apart],
            self.background_ends[apart],
            {end: own for end, own in self.excerpts.items() if end in self.background_ends[apart]},
            {own: self.spoilt.get(own, too_short(front.window_s)) for own in empty},
        )


def too_short(window_s: float) -> str:
    """The reason given for a trial that holds no whole window."""
    return f"shorter than the {window_s:g} s window"


def signature(background: FloatArray) -> FloatArray:
    """The mean of the quieter windows. Being arithmetic, it holds for any choice of channels."""
    levels = np.log(np.maximum(background.diagonal(axis1=1, axis2=2), 1e-30)).mean(axis=1)
    return np.asarray(background[levels <= np.quantile(levels, _QUIETER_SHARE)].mean(axis=0))


def _spread(indices: IntArray, count: int) -> list[int]:
    positions = np.linspace(0, len(indices) - 1, min(count, len(indices))).round().astype(int)
    return [int(index) for index in indices[positions]]


def cut_epochs(run: Run, front: FrontEnd, step_s: float | None = None) -> Epochs:
    """With `step_s`, a trial gives a window that often, and not only its usual few."""
    stream, rate = run.stream(front), run.recording.rate
    ends = run.window_ends(stream)
    ends_s = ends / rate
    picks = []
    for trial in run.trials:
        inside = trial.windows(ends_s, front.window_s, stream.hop / rate)
        usual = _spread(inside, max(_WINDOWS_A_TRIAL, int(len(inside) * front.hop_s)))
        picks.append(inside[:: round(step_s / front.hop_s)].tolist() if step_s else usual)
    background = _background(run, ends_s, front.window_s)
    wanted = {*background, *(index for own in picks for index in own)}

    covs: dict[int, FloatArray] = {}
    reasons: dict[int, str] = {}
    excerpts: dict[int, FloatArray] = {}
    for index, window in enumerate(run.windows(stream)):
        if index not in wanted:
            continue
        end_s = ends_s[index]
        if any(a < end_s and end_s - front.window_s < b for a, b in run.recording.bad_spans):
            reasons[index] = "marked bad in the file"
        elif window.faults is None:
            covs[index] = spd.to_vectors(window.covariance())
            if index in background[:_MOST_EXCERPTS]:
                excerpts[int(ends[index])] = window.signal()
        else:
            fault = int(window.faults.any(axis=1).argmax())
            names = np.array(run.recording.channels)[window.faults[fault]]
            reasons[index] = f"{FAULT_NAMES[fault].replace('_', ' ')} on {listing(names, 4)}"

    spoilt, kept = {}, []
    for number, (trial, own) in enumerate(zip(run.trials, picks, strict=True)):
        lost = [reasons[index] for index in own if index in reasons]
        if not own or 2 * len(lost) > len(own):
            spoilt[trial] = lost[0] if lost else too_short(front.window_s)
        else:
            kept += [(index, number) for index in own if index in covs]
    rows = front.channels + len(front.delayed)
    shape = (-1, rows * (rows + 1) // 2)
    background = [index for index in background if index in covs]
    return Epochs(
        run,
        run,
        np.reshape([covs[index] for index, _ in kept], shape),
        np.array([number for _, number in kept], dtype=np.intp),
        ends[[index for index, _ in kept]],
        np.reshape([covs[index] for index in background], shape),
        ends[background],
        excerpts,
        spoilt,
    )


def _background(run: Run, ends_s: FloatArray, window_s: float) -> list[int]:
    """From the first cued trial to the last, leaving out plain rest or any fitting of the cap."""
    cued = [trial for trial in run.trials if not trial.idle] or run.trials
    first_s = cued[0].onset_s if cued else 0.0
    last_s = cued[-1].stop_s + window_s if cued else np.inf
    apart, free_s = [], first_s
    for index, end_s in enumerate(ends_s):
        if free_s <= end_s <= last_s:
            apart.append(index)
            free_s = end_s + 0.99 * window_s
    chosen = np.random.default_rng(0).permutation(len(apart))[:_MOST_BACKGROUND]
    return [apart[at] for at in chosen]
