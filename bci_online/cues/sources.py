"""Where a session's cues come from: our own plan, or another program's markers."""

import logging
import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from bci_online.cues.cued_file import CuedFile
from bci_online.cues.protocol import PAUSES, Step, Timing
from bci_online.errors import InputError, listing
from bci_online.headset.link import Link
from bci_online.headset.marker_reader import Marker, MarkerReader
from bci_online.imagery import IDLE, REST
from bci_online.pairs import fits_pattern, is_pattern
from bci_online.recordings.cues import WHOLE_TRIAL_S
from bci_online.transport.inlet import StreamLost
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import MarkerOutlet

log = logging.getLogger(__name__)

# A marker may precede the first sample by this much, since a trial's windows start later still.
_EARLY_S = 0.5
_JITTER_S = 0.1  # allowed for a marker that is sent just as the trial before it ends
_MAX_WARNINGS = 20
_MIN_IDLE_S = 1.0  # a shorter remainder of plain rest is not given again
# Markers that come while the cues wait are kept this long. Older ones could not be told from
# markers on another clock.
_MISSED_S = 50.0
# A session of no set length ends after this long with neither signal nor markers.
_ABANDONED_S = 20.0


class CueSource(Protocol):
    """What a `Recorder` needs of whatever decides the cues."""

    step: Step
    trials: int  # 0 when there is no planned end

    def advance(self, cued_file: CuedFile, link: Link) -> None:
        """Move on to any step that is due, and mark it in the file. The last step is `end`."""

    def break_off(self, cued_file: CuedFile) -> None:
        """Give up the trial in progress. Until the next `advance`, `wait` is called instead."""

    def wait(self, *, has_signal: bool) -> None:
        """Called in place of `advance` while the recording is paused or lacks a steady signal."""

    def discard(self, cued_file: CuedFile) -> None:
        """After `break_off`: take back what the trial of `step` has finished."""


class PlannedCues:
    """Runs through `steps`, announcing each on `outlet` for other programs to follow.

    Whatever is broken off or discarded is given again, after `ready_s` to get ready.
    """

    def __init__(
        self, steps: Sequence[Step], outlet: MarkerOutlet | None = None, ready_s: float = 0.0
    ) -> None:
        self.step = Step("ready", math.inf, 0)
        self.trials = steps[-1].trial
        self._upcoming = deque([*steps, Step("end", math.inf, self.trials)])
        self._given: list[tuple[Step, float]] = []  # each with its stamp
        self._outlet, self._ready_s = outlet, ready_s
        self._next_due = -math.inf
        # The steps that were given before the last pause. No later break repeats them.
        self._settled_count = 0

    def advance(self, cued_file: CuedFile, link: Link) -> None:
        # Steps are timed on the stream's clock, so a stream played faster gets faster cues.
        stamp = link.stamp_of() + cued_file.shift_s
        if stamp >= self._next_due:
            self.step = self._upcoming.popleft()
            self._next_due = stamp + self.step.seconds
            self._given.append((self.step, stamp))
            self._announce(self.step.marker)
            cued_file.mark(self.step.marker, stamp)

    def break_off(self, cued_file: CuedFile) -> None:
        # Go back to the step that the saved EEG had reached, which may be before the one shown.
        reached = sum(stamp <= cued_file.latest_stamp for _, stamp in self._given)
        self._repeat_from(max(self._settled_count, reached - 1))
        step = self._upcoming[0]
        kept_s = cued_file.break_off(keeping=IDLE if step.is_idle else None)
        if step.is_idle:  # rest of any length is of use, so only the remainder is given
            self._upcoming.popleft()
            if step.seconds - kept_s >= _MIN_IDLE_S:
                self._upcoming.appendleft(replace(step, seconds=step.seconds - kept_s))
        elif step.phase in ("cue", "imagery"):
            self._repeat_from(self._first_step_of(step.trial))
        self._pause()

    def wait(self, *, has_signal: bool) -> None:
        if self._upcoming and self._upcoming[0].phase == "end":
            self.step = self._upcoming[0]

    def discard(self, cued_file: CuedFile) -> None:
        if (start := self._first_step_of(self.step.trial)) < len(self._given):
            cued_file.discard_since(self._given[start][1])
            self._repeat_from(start)
        self._pause()

    def _first_step_of(self, trial: int) -> int:
        """The index of a trial's first step among those given, or their count if it has none."""
        steps = (index for index, (step, _) in enumerate(self._given) if step.trial == trial)
        return next(steps, len(self._given))

    def _repeat_from(self, start: int) -> None:
        """Put the given steps from index `start` on back in the queue, and drop any `ready`."""
        again = [step for step, _ in self._given[start:]] + list(self._upcoming)
        self._upcoming = deque(step for step in again if step.phase != "ready")
        del self._given[start:]

    def _pause(self) -> None:
        self._settled_count = len(self._given)
        self._repeat_from(self._settled_count)
        if self._ready_s and self._upcoming[0].phase not in ("break", "end"):
            self._upcoming.appendleft(Step("ready", self._ready_s, 0))
        self.step = Step("break", math.inf, self.step.trial)
        self._next_due = -math.inf
        self._announce("break")

    def _announce(self, marker: str) -> None:
        if self._outlet:
            self._outlet.push(marker, local_clock())


class FollowedCues:
    """Follows another program's markers. `classes` maps marker texts to classes and to rest.

    Each such marker starts a trial, unless it only repeats the marker of the trial in progress. A
    trial ends at the next one, or when its time is up. The session ends with the marker stream, or
    once every class has `trials_per_class`. A broken trial is not counted, since only the other
    program could give it again.
    """

    def __init__(
        self,
        reader: MarkerReader,
        classes: Mapping[str, str],
        timing: Timing,
        trials_per_class: int | None,
    ) -> None:
        self.step = Step("ready", math.inf, 0)
        self.trials = 0
        self._reader: MarkerReader | None = reader
        self._labels = reader.labels
        self._classes = classes
        self._timing = timing
        self._trials_per_class = trials_per_class or math.inf
        # On the file's clock, like the next two; infinite between trials.
        self._trial_end = math.inf
        self._imagery_start = math.inf  # of the latest trial of imagery
        self._last_imagery_marker = -math.inf  # which may be a repeat within that trial
        self._last_activity = time.monotonic()
        self._missed_markers: list[Marker] = []
        self._warned: set[str] = set()

    def advance(self, cued_file: CuedFile, link: Link) -> None:
        if self._reader and not self._reader.has_clock():
            return  # leave the markers queued until their true times can be known
        for marker in self._missed_markers:
            cued_file.note(
                marker.values, link.stamp_of(marker.time) + cued_file.shift_s, self._labels
            )
        self._missed_markers = []
        for marker in self._pull():
            stamp = link.stamp_of(marker.time) + cued_file.shift_s
            if stamp < cued_file.first_stamp - _EARLY_S:
                continue  # sent while we were still connecting to the headset
            cued_file.note(marker.values, stamp, self._labels)
            if stamp > self._trial_end:
                self._pause(cued_file, self._trial_end)
            self._follow(marker.names, stamp, cued_file)
        if cued_file.latest_stamp >= self._trial_end:
            self._pause(cued_file, self._trial_end)
        finished = cued_file.finished
        fewest = min(finished[name] for name in self._classes.values() if name != REST)
        if fewest >= self._trials_per_class or (
            self._reader is None and self._trial_end == math.inf
        ):
            self.step = Step("end", math.inf, self.step.trial)

    def break_off(self, cued_file: CuedFile) -> None:
        if cued_file.latest_stamp >= self._trial_end:
            self._pause(cued_file, self._trial_end)
        cued_file.break_off()
        self.step, self._trial_end = Step("fixation", math.inf, self.step.trial), math.inf
        self._last_activity = time.monotonic()

    def wait(self, *, has_signal: bool) -> None:
        markers = self._pull()
        since = local_clock() - _MISSED_S
        self._missed_markers = [
            marker
            for marker in (*self._missed_markers, *markers)
            if marker.time and marker.time > since
        ]
        if markers or has_signal:
            self._last_activity = time.monotonic()
        is_abandoned = (
            self._trials_per_class == math.inf
            and time.monotonic() - self._last_activity > _ABANDONED_S
        )
        if self._reader is None or is_abandoned:
            self.step = Step("end", math.inf, self.step.trial)

    def discard(self, cued_file: CuedFile) -> None:
        cued_file.discard_since(self._imagery_start)

    def _pull(self) -> list[Marker]:
        try:
            return self._reader.pull() if self._reader else []
        except StreamLost as lost:
            log.info("%s.", lost)
            self._reader = None
            return []

    def _follow(self, names: Sequence[str], stamp: float, cued_file: CuedFile) -> None:
        """Start or end a trial. An exact class wins over a pause, and a pause over a pattern."""
        pause = next((name for name in names if name in PAUSES), None)
        text = next((name for name in names if name in self._classes), pause or names[0])
        name = self._classes.get(text)
        if name is None and text not in PAUSES:
            name = self._class_by_pattern(names)
        if name is not None:
            self._start_trial(name, stamp, cued_file)
        elif text in PAUSES:
            self._pause(cued_file, stamp)
        else:
            self._warn(
                f"marker {text!r} starts no trial; only {listing(self._classes)} do.",
                "See --events.",
            )

    def _class_by_pattern(self, names: Sequence[str]) -> str | None:
        for pattern, class_name in self._classes.items():
            if is_pattern(pattern) and any(fits_pattern(name, pattern) for name in names):
                return class_name
        return None

    def _start_trial(self, name: str, stamp: float, cued_file: CuedFile) -> None:
        if name == REST:
            self.step = Step("rest", self._timing.rest_s, self.step.trial)
        else:
            is_within_trial = (
                stamp < min(self._trial_end, self._last_imagery_marker + WHOLE_TRIAL_S) - _JITTER_S
            )
            self._last_imagery_marker = stamp
            if is_within_trial and self.step.marker == name:
                self._warn(
                    f"{name} is marked again within its trial, which is counted once.",
                    "Check that --imagery-seconds is the length of a trial.",
                )
                return
            self.step = Step("imagery", self._timing.imagery_s, self.step.trial + 1, name)
            self._imagery_start = stamp
        self._trial_end = stamp + self.step.seconds
        cued_file.mark(name, stamp)

    def _warn(self, text: str, remedy: str = "") -> None:
        if text not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(text)
            log.warning("%s", InputError(text, remedy))

    def _pause(self, cued_file: CuedFile, stamp: float) -> None:
        self.step, self._trial_end = Step("fixation", math.inf, self.step.trial), math.inf
        cued_file.mark("break", stamp)
