"""Where a session's cues come from: our own plan, or another program's markers."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Protocol

from bci_online.errors import listing
from bci_online.headset.marker_reader import MarkerReader
from bci_online.session.protocol import PAUSES, REST, Step, Timing
from bci_online.session.session_file import SessionFile
from bci_online.session.source import Source
from bci_online.transport.inlet import StreamLost
from bci_online.transport.lsl import local_clock
from bci_online.transport.outlet import MarkerOutlet

log = logging.getLogger(__name__)

_EARLY_S = 0.5  # a trial's windows start later than this, so it may precede the first sample
_MOST_WARNINGS = 20


class Cueing(Protocol):
    step: Step

    def advance(self, source: Source, saved: SessionFile) -> None:
        """Move on to any step that is due, and mark it in the file. The last step is `end`."""


class PlannedCues:
    """Runs through `steps`, announcing each on `outlet` for other programs to follow."""

    def __init__(self, steps: Sequence[Step], outlet: MarkerOutlet) -> None:
        self.step = steps[0]
        self._steps = iter([*steps, Step("end", math.inf, steps[-1].trial)])
        self._outlet = outlet
        self._due = -math.inf

    def advance(self, source: Source, saved: SessionFile) -> None:
        if (now := local_clock()) >= self._due:
            self.step = next(self._steps)
            self._due = now + self.step.seconds
            self._outlet.push(self.step.marker, now)
            saved.mark(self.step.marker, source.stamp_of(now))


class FollowedCues:
    """Starts a trial at each marker in `classes`, which maps markers to classes and to rest.

    The trial ends at the next such marker or when its time is up. The session ends with the
    marker stream, or once every class has `trials_per_class`.
    """

    def __init__(
        self,
        reader: MarkerReader,
        classes: Mapping[str, str],
        timing: Timing,
        trials_per_class: int | None,
    ) -> None:
        self.step = Step("ready", math.inf, 0)
        self._reader: MarkerReader | None = reader
        self._classes, self._timing = classes, timing
        self._wanted = trials_per_class or math.inf
        self._ends = math.inf  # of the trial in progress, on the EEG's clock
        self._unknown: set[str] = set()

    def advance(self, source: Source, saved: SessionFile) -> None:
        for text, local_time in self._pull():
            stamp = source.stamp_of(local_time)
            if stamp < saved.first_stamp - _EARLY_S:
                continue  # sent while we were still connecting to the headset
            saved.note(text, stamp)
            if stamp > self._ends:
                self._pause(saved, self._ends)
            self._follow(text, stamp, saved)
        if saved.latest_stamp >= self._ends:
            self._pause(saved, self._ends)
        fewest = min(saved.finished[name] for name in self._classes.values() if name != REST)
        if fewest >= self._wanted or (self._reader is None and self._ends == math.inf):
            self.step = Step("end", math.inf, self.step.trial)

    def _pull(self) -> list[tuple[str, float | None]]:
        try:
            return self._reader.pull() if self._reader else []
        except StreamLost as lost:
            log.info("%s.", lost)
            self._reader = None
            return []

    def _follow(self, text: str, stamp: float, saved: SessionFile) -> None:
        name = self._classes.get(text)
        if name is not None:
            if name == REST:
                self.step = Step("rest", self._timing.rest_s, self.step.trial)
            else:
                self.step = Step("imagery", self._timing.imagery_s, self.step.trial + 1, name)
            self._ends = stamp + self.step.seconds
            saved.mark(name, stamp)
        elif text in PAUSES:
            self._pause(saved, stamp)
        elif text not in self._unknown and len(self._unknown) < _MOST_WARNINGS:
            self._unknown.add(text)
            log.warning(
                "marker %r starts no trial; only %s do. See --events.", text, listing(self._classes)
            )

    def _pause(self, saved: SessionFile, stamp: float) -> None:
        self.step, self._ends = Step("fixation", math.inf, self.step.trial), math.inf
        saved.mark("break", stamp)
