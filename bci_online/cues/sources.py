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

_EARLY_S = 0.5  # a trial's windows start later than this, so it may precede the first sample
_JITTER_S = 0.1  # of a marker that is sent as the trial before it ends
_MOST_WARNINGS = 20
_LEAST_IDLE_S = 1.0
_MISSED_S = 50.0  # older markers could not be told from ones on another clock
_ABANDONED_S = 20.0  # with no set length, this long without headset or markers is the end


class CueSource(Protocol):
    step: Step
    trials: int  # 0 when there is no planned end

    def advance(self, saved: CuedFile, link: Link) -> None:
        """Move on to any step that is due, and mark it in the file. The last step is `end`."""

    def break_off(self, saved: CuedFile) -> None:
        """Give up the trial in progress. Until the next `advance`, `wait` is called instead."""

    def wait(self, *, has_signal: bool) -> None: ...

    def discard(self, saved: CuedFile) -> None:
        """After `break_off`: take back what the trial of `step` has finished."""


class PlannedCues:
    """Runs through `steps`, announcing each on `outlet` for other programs to follow.

    Whatever is broken off or discarded is given again, after `ready_s` to get ready.
    """

    def __init__(
        self, steps: Sequence[Step], outlet: MarkerOutlet | None = None, ready_s: float = 0.0
    ) -> None:
        self.step, self.trials = Step("ready", math.inf, 0), steps[-1].trial
        self._to_come = deque([*steps, Step("end", math.inf, self.trials)])
        self._given: list[tuple[Step, float]] = []  # each with its stamp
        self._outlet, self._ready_s = outlet, ready_s
        self._due = -math.inf
        self._settled = 0  # steps given before the last pause, which no later one can break

    def advance(self, saved: CuedFile, link: Link) -> None:
        if (
            stamp := link.stamp_of() + saved.shift_s
        ) >= self._due:  # so a stream played faster gets faster cues
            self.step = self._to_come.popleft()
            self._due = stamp + self.step.seconds
            self._given.append((self.step, stamp))
            self._announce(self.step.marker)
            saved.mark(self.step.marker, stamp)

    def break_off(self, saved: CuedFile) -> None:
        reached = sum(stamp <= saved.latest_stamp for _, stamp in self._given)
        self._give_again(max(self._settled, reached - 1))
        step = self._to_come[0]
        kept_s = saved.break_off(keeping=IDLE if step.is_idle else None)
        if step.is_idle:  # rest of any length is of use, so only the remainder is given
            self._to_come.popleft()
            if step.seconds - kept_s >= _LEAST_IDLE_S:
                self._to_come.appendleft(replace(step, seconds=step.seconds - kept_s))
        elif step.phase in ("cue", "imagery"):
            self._give_again(self._start_of(step.trial))
        self._pause()

    def wait(self, *, has_signal: bool) -> None:
        if self._to_come and self._to_come[0].phase == "end":
            self.step = self._to_come[0]

    def discard(self, saved: CuedFile) -> None:
        if (start := self._start_of(self.step.trial)) < len(self._given):
            saved.discard_since(self._given[start][1])
            self._give_again(start)
        self._pause()

    def _start_of(self, trial: int) -> int:
        steps = (at for at, (step, _) in enumerate(self._given) if step.trial == trial)
        return next(steps, len(self._given))

    def _give_again(self, start: int) -> None:
        again = [step for step, _ in self._given[start:]] + list(self._to_come)
        self._to_come = deque(step for step in again if step.phase != "ready")
        del self._given[start:]

    def _pause(self) -> None:
        self._settled = len(self._given)
        self._give_again(self._settled)
        if self._ready_s and self._to_come[0].phase not in ("break", "end"):
            self._to_come.appendleft(Step("ready", self._ready_s, 0))
        self.step, self._due = Step("break", math.inf, self.step.trial), -math.inf
        self._announce("break")

    def _announce(self, marker: str) -> None:
        if self._outlet:
            self._outlet.push(marker, local_clock())


class FollowedCues:
    """Starts a trial at each marker in `classes`, which maps markers to classes and to rest.

    The trial ends at the next such marker, unless that only repeats its own, or when its time is
    up. The session ends with the marker stream, or once every class has `trials_per_class`.
    A broken trial is not counted; only the other program could give it again.
    """

    def __init__(
        self,
        reader: MarkerReader,
        classes: Mapping[str, str],
        timing: Timing,
        trials_per_class: int | None,
    ) -> None:
        self.step, self.trials = Step("ready", math.inf, 0), 0
        self._reader: MarkerReader | None = reader
        self._labels, self._classes, self._timing = reader.labels, classes, timing
        self._wanted = trials_per_class or math.inf
        self._ends = math.inf  # of the trial in progress, on the file's clock
        self._began = math.inf  # of the latest movement
        self._marked = -math.inf  # when that was last marked
        self._heard = time.monotonic()
        self._missed: list[Marker] = []
        self._warned: set[str] = set()

    def advance(self, saved: CuedFile, link: Link) -> None:
        if self._reader and not self._reader.has_clock():
            return  # its markers wait, so that each gets its true time
        for marker in self._missed:
            saved.note(marker.values, link.stamp_of(marker.time) + saved.shift_s, self._labels)
        self._missed = []
        for marker in self._pull():
            stamp = link.stamp_of(marker.time) + saved.shift_s
            if stamp < saved.first_stamp - _EARLY_S:
                continue  # sent while we were still connecting to the headset
            saved.note(marker.values, stamp, self._labels)
            if stamp > self._ends:
                self._pause(saved, self._ends)
            self._follow(marker.names, stamp, saved)
        if saved.latest_stamp >= self._ends:
            self._pause(saved, self._ends)
        finished = saved.finished
        fewest = min(finished[name] for name in self._classes.values() if name != REST)
        if fewest >= self._wanted or (self._reader is None and self._ends == math.inf):
            self.step = Step("end", math.inf, self.step.trial)

    def break_off(self, saved: CuedFile) -> None:
        if saved.latest_stamp >= self._ends:
            self._pause(saved, self._ends)
        saved.break_off()
        self.step, self._ends = Step("fixation", math.inf, self.step.trial), math.inf
        self._heard = time.monotonic()

    def wait(self, *, has_signal: bool) -> None:
        markers = self._pull()
        since = local_clock() - _MISSED_S
        self._missed = [m for m in (*self._missed, *markers) if m.time and m.time > since]
        if markers or has_signal:
            self._heard = time.monotonic()
        is_abandoned = self._wanted == math.inf and time.monotonic() - self._heard > _ABANDONED_S
        if self._reader is None or is_abandoned:
            self.step = Step("end", math.inf, self.step.trial)

    def discard(self, saved: CuedFile) -> None:
        saved.discard_since(self._began)

    def _pull(self) -> list[Marker]:
        try:
            return self._reader.pull() if self._reader else []
        except StreamLost as lost:
            log.info("%s.", lost)
            self._reader = None
            return []

    def _follow(self, names: Sequence[str], stamp: float, saved: CuedFile) -> None:
        text = next((name for name in names if name in PAUSES), None)
        text = next((name for name in names if name in self._classes), text or names[0])
        name = self._classes.get(text)
        if name is None and text not in PAUSES:
            patterns = filter(is_pattern, self._classes)
            fitting = (p for p in patterns if any(fits_pattern(own, p) for own in names))
            name = next(map(self._classes.get, fitting), None)
        if name is not None:
            self._start_trial(name, stamp, saved)
        elif text in PAUSES:
            self._pause(saved, stamp)
        else:
            self._warn(
                f"marker {text!r} starts no trial; only {listing(self._classes)} do.",
                "See --events.",
            )

    def _start_trial(self, name: str, stamp: float, saved: CuedFile) -> None:
        if name == REST:
            self.step = Step("rest", self._timing.rest_s, self.step.trial)
        else:
            is_soon = stamp < min(self._ends, self._marked + WHOLE_TRIAL_S) - _JITTER_S
            self._marked = stamp
            if is_soon and self.step.marker == name:
                self._warn(
                    f"{name} is marked again within its trial, which is counted once.",
                    "Check that --imagery-seconds is the length of a trial.",
                )
                return
            self.step = Step("imagery", self._timing.imagery_s, self.step.trial + 1, name)
            self._began = stamp
        self._ends = stamp + self.step.seconds
        saved.mark(name, stamp)

    def _warn(self, text: str, remedy: str = "") -> None:
        if text not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(text)
            log.warning("%s", InputError(text, remedy))

    def _pause(self, saved: CuedFile, stamp: float) -> None:
        self.step, self._ends = Step("fixation", math.inf, self.step.trial), math.inf
        saved.mark("break", stamp)
