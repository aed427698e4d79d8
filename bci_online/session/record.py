"""A recording from start to end: find the streams, give the cues, and keep what was finished."""

import logging
import math
import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from bci_online.errors import InputError, listing
from bci_online.files import check_target
from bci_online.headset.marker_reader import MarkerReader
from bci_online.messages import ChannelQuality
from bci_online.session.cueing import Cueing, FollowedCues, PlannedCues
from bci_online.session.prompter import ConsolePrompter, in_terminal
from bci_online.session.protocol import (
    DEFAULT_TRIALS,
    Step,
    Timing,
    balanced_order,
    check_classes,
    cue_stream_name,
    plan,
)
from bci_online.session.session_file import SessionFile
from bci_online.session.source import Source
from bci_online.transport.discovery import wait_for_stream
from bci_online.transport.inlet import StreamLost
from bci_online.transport.outlet import MarkerOutlet

log = logging.getLogger(__name__)

_POLL_S = 0.01  # how late a cue can be; its marker has the true time
_CHECK_EVERY_S = 1.0
_SILENCE_S = 1.0
_FAULTS = {"flat": "flat", "artifact": "noisy", "not_finite": "without data"}


@dataclass(frozen=True)
class Request:
    path: Path
    classes: Sequence[str]
    cue_port: int
    overwrite: bool = False
    stream: str | None = None
    channel_names: Sequence[str] | None = None
    trials_per_class: int | None = None
    timing: Timing = field(default_factory=Timing)
    seed: int | None = None
    marker_stream: str | None = None
    marker_classes: Mapping[str, str] = field(default_factory=dict)  # rest included


@dataclass(frozen=True)
class Outcome:
    finished: Counter[str]  # trials by class, rest included
    trouble: str | None  # why it ended early, unless the user ended it


def record(request: Request) -> Outcome:
    """Record until the cues end, the headset is lost, or Ctrl-C."""
    check_classes(request.classes)
    check_target(request.path, overwrite=request.overwrite)
    with ExitStack() as stack:
        try:
            source, cueing, trials = _connect(request, stack)
            prompter = stack.enter_context(
                ConsolePrompter(request.cue_port, request.classes, trials)
            )
            session = _Session(source, cueing, prompter, trials)
        except StreamLost as lost:
            raise InputError(f"{lost}. Check the headset, then record again.") from lost
        return session.record(request)


def _connect(request: Request, stack: ExitStack) -> tuple[Source, Cueing, int]:
    """The headset, the cues, and the number of trials planned (0 if another program decides)."""
    # Markers first: the other program may start long after the headset.
    markers = None if request.marker_stream is None else wait_for_stream(request.marker_stream)
    reader = stack.enter_context(closing(MarkerReader(markers))) if markers else None
    stream = wait_for_stream(request.stream)
    source = stack.enter_context(closing(Source(stream, request.channel_names)))
    if reader:
        timing, wanted = request.timing, request.trials_per_class
        return source, FollowedCues(reader, request.marker_classes, timing, wanted), 0
    labels = balanced_order(
        request.classes, request.trials_per_class or DEFAULT_TRIALS, request.seed
    )
    outlet = stack.enter_context(MarkerOutlet(cue_stream_name(stream.name)))
    return source, PlannedCues(plan(labels, request.timing), outlet), len(labels)


class _Session:
    def __init__(
        self, source: Source, cueing: Cueing, prompter: ConsolePrompter, trials: int
    ) -> None:
        self._source, self._cueing, self._prompter, self._trials = source, cueing, prompter, trials
        self._shown: Step | None = None
        self._electrodes: dict[str, ChannelQuality] = {}
        self._checked = -math.inf
        self._reported: set[str] = set()
        # No file is made, or replaced, until the headset has shown that it sends.
        while not len((first := source.pull(_POLL_S))[1]):
            pass
        self._first = first

    def record(self, request: Request) -> Outcome:
        path, source, (samples, stamps) = request.path, self._source, self._first
        finished: Counter[str] = Counter()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb" if request.overwrite else "xb") as file:
                saved = SessionFile(
                    file,
                    name=source.name,
                    rate=source.rate,
                    channels=source.channels,
                    dtype=samples.dtype,
                    classes=request.classes,
                )
                finished = saved.finished
                saved.add_samples(samples, stamps)
                log.info('recording "%s" to %s. Ctrl-C ends it early.', source.name, path)
                trouble = self._run(saved, has_goal=bool(self._trials or request.trials_per_class))
                saved.finish()
                os.fsync(file.fileno())
        except OSError as error:
            trouble = f"cannot write {path}: {error.strerror or error}"
        end = Step("end", 0.0, self._cueing.step.trial)
        self._prompter.show(end, {}, f"Ended early: {trouble}." if trouble else "Thank you.")
        return Outcome(finished, trouble)

    def _run(self, saved: SessionFile, *, has_goal: bool) -> str | None:
        """Gives the trouble that ended it, if any."""
        try:
            while self._cueing.step.phase != "end":
                self._cueing.advance(self._source, saved)
                self._show(self._cueing.step)
                self._save_samples(saved)
            while not saved.caught_up:
                self._save_samples(saved)
        except StreamLost as lost:
            if has_goal or not saved.finished:
                return str(lost)
            log.warning("%s.", lost)  # with no set number of trials, this is a usual way to end
        except KeyboardInterrupt:
            pass
        return None

    def _save_samples(self, saved: SessionFile) -> None:
        samples, stamps = self._source.pull(_POLL_S)
        if len(stamps):
            saved.add_samples(samples, stamps)

    def _show(self, step: Step) -> None:
        silent = self._source.silent_s() > _SILENCE_S
        self._prompter.show(step, self._electrodes, "No signal from the headset" if silent else "")
        if step != self._shown:
            self._shown = step
            log.info("%s", in_terminal(step, self._trials))
        if time.monotonic() - self._checked >= _CHECK_EVERY_S:
            self._checked = time.monotonic()
            self._electrodes = self._source.electrodes()
            self._warn(silent)

    def _warn(self, silent: bool) -> None:
        """Each fault once, when it begins."""
        faults = [
            f"{words}: {listing(names)}. Check the contact."
            for quality, words in _FAULTS.items()
            if (names := [name for name, found in self._electrodes.items() if found == quality])
        ]
        if silent:
            faults = ["no signal from the headset."]
        for fault in faults:
            if fault not in self._reported:
                log.warning("%s", fault)
        self._reported = set(faults)
