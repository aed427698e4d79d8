"""The trials that a game labels, in a block of the player's folder."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from bci_online.cues.cued_file import CuedFile
from bci_online.cues.protocol import Step
from bci_online.cues.recorder import Recorder
from bci_online.decoding.accumulator import REACTION_S
from bci_online.errors import InputError
from bci_online.headset.link import Block, Link
from bci_online.imagery import REST
from bci_online.session.plan import SHORTEST_TRIAL_S

# A trial's decision can come up to a hop before its end, and a game may go on from there.
NEARLY_OVER_S = 0.25
NOTHING_TO_DISCARD = "no trial can be taken back: only recent ones since the last `learn` can."
_NO_TRIAL = Step("fixation", math.inf, 0)


class LabelledTrial(NamedTuple):
    """A trial that a game has asked to be recorded, to learn from."""

    cue: str
    seconds: float
    stream_time: float  # of the last sample before its request
    asked_at: float  # by time.monotonic()

    @property
    def is_missed(self) -> bool:
        """Whether it is too late to start recording this trial, since the imagery has begun."""
        return time.monotonic() - self.asked_at > REACTION_S

    def has_just_begun(self, stream_time: float) -> bool:
        """Whether this trial would be too short to keep, if another began now."""
        done_s = max(time.monotonic() - self.asked_at, abs(stream_time - self.stream_time))
        return done_s < SHORTEST_TRIAL_S - NEARLY_OVER_S


class RequestedCues:
    """A source of cues for `Recorder`. Each trial starts at the last sample before its request."""

    def __init__(self) -> None:
        self.step = _NO_TRIAL
        self.trials = 0
        self.requests: deque[LabelledTrial] = deque()
        # These are on the file's clock: the last trial's end, and the present trial's bounds.
        self.ended = -math.inf
        self._start, self._end = math.inf, math.inf

    def left_s(self, saved: CuedFile | None) -> float:
        """The seconds that are left of the trial under way, or 0 if there is none."""
        if self.requests:
            return self.requests[-1].seconds
        return max(0.0, self._end - saved.latest_stamp) if saved and self.step.label else 0.0

    def advance(self, saved: CuedFile, link: Link) -> None:
        while self.requests:
            cue, seconds, stream_time, _ = self.requests.popleft()
            start = min(stream_time + saved.shift_s, saved.latest_stamp)
            self.end_trial(saved, start)
            saved.mark(cue, start)
            self.step = Step("rest" if cue == REST else "imagery", seconds, 1, cue)
            self._start, self._end = start, start + seconds
        if saved.latest_stamp >= self._end:
            self.end_trial(saved, self._end)

    def end_trial(self, saved: CuedFile, stamp: float) -> None:
        """End the present trial. It is discarded if it has been cut too short to hold a window."""
        if self.step.label:
            end = min(stamp, self._end)
            saved.mark("break", end)
            if end - self._start < SHORTEST_TRIAL_S - NEARLY_OVER_S:
                saved.discard_since(self._start)
            self.ended = end
            self._forget_trial()

    def break_off(self, saved: CuedFile) -> None:
        """Discard the present trial, unless it is so nearly over that it can be kept."""
        if self.left_s(saved) <= NEARLY_OVER_S:
            self.end_trial(saved, saved.latest_stamp)
        saved.break_off()
        self._forget_trial()
        self.wait(has_signal=False)

    def wait(self, *, has_signal: bool) -> None:
        """Drop the missed trials. The others will start with the signal's return."""
        waiting = (trial for trial in self.requests if not trial.is_missed)
        self.requests = deque(trial._replace(stream_time=math.inf) for trial in waiting)

    def discard(self, saved: CuedFile) -> None:
        """Discard the newest trial, whether it is waiting, under way or finished."""
        if self.requests:
            self.requests.pop()
        elif self.step.label:
            saved.break_off()
            self._forget_trial()
        elif saved.trials:
            saved.discard_since(saved.trials[-1][0])
        else:
            raise InputError(NOTHING_TO_DISCARD)

    def _forget_trial(self) -> None:
        self.step = _NO_TRIAL
        self._end = math.inf


class GameBlock:
    """An open recording of a player's labelled trials."""

    def __init__(
        self, path: Path, classes: Sequence[str], lead_in: Iterable[tuple[Block, Link]]
    ) -> None:
        """`lead_in` is the latest signal, on which a decoder can settle before the first trial."""
        self.cues = RequestedCues()
        self.recorder = Recorder(path, classes, self.cues, steady_s=0.0)
        for block, link in lead_in:
            self.recorder.take(link, block)

    @property
    def kept(self) -> Counter[str]:
        return self.recorder.finished

    @property
    def is_in_a_trial(self) -> bool:
        return self.cues.left_s(self.recorder.cued_file) > NEARLY_OVER_S

    @property
    def idle_s(self) -> float:
        """The seconds of signal since the last trial ended."""
        saved = self.recorder.cued_file
        if saved is None or self.cues.left_s(saved):
            return 0.0
        return saved.latest_stamp - max(self.cues.ended, saved.first_stamp)

    def note(self, text: str, stream_time: float) -> None:
        with self.recorder.writing():
            if saved := self.recorder.cued_file:
                saved.note(f"marker:{text}", stream_time + saved.shift_s)

    def discard_last(self) -> None:
        with self.recorder.writing():
            if self.recorder.cued_file:
                self.cues.discard(self.recorder.cued_file)

    def break_off(self) -> None:
        self.cues.requests.clear()
        with self.recorder.writing():
            if self.recorder.cued_file:
                self.cues.break_off(self.recorder.cued_file)

    def close(self) -> None:
        """A block with no trial is removed, since the learner would only warn of it."""
        self.break_off()
        self.recorder.finish()
        if not self.kept:
            self.recorder.path.unlink(missing_ok=True)
