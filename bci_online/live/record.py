"""`record` from start to end: find the streams, show the cues, and keep what was finished."""

import logging
import math
import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from bci_online.cues.prompter import ConsolePrompter, in_terminal
from bci_online.cues.protocol import (
    DEFAULT_TRIALS,
    Step,
    Timing,
    balanced_order,
    check_classes,
    cue_stream_name,
    plan,
)
from bci_online.cues.recorder import POLL_S, Recorder
from bci_online.cues.sources import Cueing, FollowedCues, PlannedCues
from bci_online.eeg.electrodes import Electrode
from bci_online.eeg.markers import labelled_field
from bci_online.errors import InputError, listing
from bci_online.files import check_target
from bci_online.headset.headset import Headset
from bci_online.headset.link import Block, Link
from bci_online.headset.marker_reader import MarkerReader
from bci_online.headset.wanted import Wanted
from bci_online.transport.discovery import SEARCH_S, wait_for_stream
from bci_online.transport.inlet import StreamLost
from bci_online.transport.outlet import MarkerOutlet

log = logging.getLogger(__name__)

_CHECK_EVERY_S = 1.0
_CLOCK_WAIT_S = 2.0  # LSL measures a clock's offset in under a second, if UDP gets through


@dataclass(frozen=True)
class RecordSetup:
    path: Path
    classes: Sequence[str]
    cue_port: int
    overwrite: bool = False
    wanted: Wanted = field(default_factory=Wanted)
    trials_per_class: int | None = None
    timing: Timing = field(default_factory=Timing)
    seed: int | None = None
    marker_stream: str | None = None  # NAME, or NAME:COLUMN
    marker_classes: Mapping[str, str] = field(default_factory=dict)  # rest included


@dataclass(frozen=True)
class Recorded:
    finished: Counter[str]  # trials by marker
    trouble: str | None  # why it ended early, unless the user ended it


def record(request: RecordSetup) -> Recorded:
    """Record until the cues end, the disk fails, or Ctrl-C."""
    check_classes(request.classes)
    check_target(request.path, overwrite=request.overwrite)
    with ExitStack() as stack:
        # Markers first: the other program may start long after the headset.
        name = request.marker_stream
        reader = None if name is None else stack.enter_context(closing(_open_markers(name)))
        headset = stack.enter_context(Headset(request.wanted))
        # No file is made, or replaced, until the headset has shown that it sends.
        link, first = _first_block(headset)
        timing, trials = request.timing, request.trials_per_class
        if reader:
            cueing: Cueing = FollowedCues(reader, request.marker_classes, timing, trials)
        else:
            labels = balanced_order(request.classes, trials or DEFAULT_TRIALS, request.seed)
            outlet = stack.enter_context(MarkerOutlet(cue_stream_name(link.stream.name)))
            cueing = PlannedCues(plan(labels, timing), outlet, timing.ready_s)
        prompter = stack.enter_context(
            ConsolePrompter(request.cue_port, request.classes, cueing.trials)
        )
        outcome = _save(request, headset, first, cueing, _Display(headset, prompter, cueing.trials))
        parting = f"Ended early: {outcome.trouble}." if outcome.trouble else "Thank you."
        prompter.show(Step("end", 0.0, cueing.step.trial), {}, parting)
        return outcome


def _open_markers(wanted: str) -> MarkerReader:
    name, colon, column = wanted.rpartition(":")
    stream = wait_for_stream(wanted, or_else=name if colon else None)
    chosen = None if stream.answers_to(wanted) else column
    try:
        reader = MarkerReader(stream, chosen)
    except StreamLost as lost:
        raise InputError(f"{lost}. Check its program, then record again.") from lost
    columns = [label or str(number) for number, label in enumerate(reader.labels, start=1)]
    known = {*map(str.casefold, columns), *map(str, range(1, len(columns) + 1))}
    if len(columns) > 1 and chosen is not None and chosen.casefold() not in known:
        raise InputError(f'stream "{name}" has no column "{chosen}". It has {listing(columns)}.')
    if len(columns) > 1 and chosen is None and not labelled_field(columns):
        log.warning(
            'stream "%s" has columns %s. A number counts only in the first; for another, '
            "write --markers like NAME:%s.",
            stream.name,
            listing(columns),
            columns[1],
        )
    return reader


def _first_block(headset: Headset) -> tuple[Link, Block]:
    said, since, is_told, measured = "", time.monotonic(), False, None
    while True:
        block, link, now = headset.read(POLL_S), headset.link, time.monotonic()
        if link and block and len(block.stamps):
            if unnamed := sum(not column.label for column in link.columns):
                log.info("leaving out %d channels that have no name.", unnamed)
            while link.inlet.clock_offset_s() is None and time.monotonic() < now + _CLOCK_WAIT_S:
                time.sleep(POLL_S)
            return link, block
        if link and link is not measured:
            link.inlet.clock_offset_s()  # the first call starts the measurement
            measured = link
        if headset.trouble != said:
            said, since, is_told = headset.trouble, now, False
        elif said and now - since >= SEARCH_S:  # every stream has had time to answer
            if headset.refusal:
                raise InputError(headset.refusal)
            if not is_told:
                log.log(
                    logging.WARNING if link or headset.needs_the_user else logging.INFO, "%s", said
                )
            is_told = True


def _save(
    request: RecordSetup, headset: Headset, first: Block, cueing: Cueing, display: "_Display"
) -> Recorded:
    path, recorder, trouble = request.path, None, None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb" if request.overwrite else "xb") as file:
            recorder = Recorder(headset, file, request.classes, cueing)
            with suppress(KeyboardInterrupt):
                recorder.take(first)
                name = headset.link.stream.name if headset.link else ""
                log.info('recording "%s" to %s. Ctrl-C ends it early.', name, path)
                while not recorder.is_over:
                    display.show(recorder)
                    recorder.poll()
                if recorder.is_waiting and (request.trials_per_class or not recorder.finished):
                    trouble = "the headset and the markers have both stopped"
                display.show(recorder)
            recorder.finish()
            os.fsync(file.fileno())
    except OSError as error:
        trouble = f"cannot write {path}: {error.strerror or error}"
    return Recorded(recorder.finished if recorder else Counter(), trouble)


class _Display:
    """The terminal and the console: each step, and each fault once, when it begins."""

    def __init__(self, headset: Headset, prompter: ConsolePrompter, trials: int) -> None:
        self._headset, self._prompter, self._trials = headset, prompter, trials
        self._shown: Step | None = None
        self._was_waiting = False
        self._electrodes: dict[str, Electrode] = {}
        self._checked = -math.inf
        self._reported: set[str] = set()

    def show(self, recorder: Recorder) -> None:
        step, is_waiting = recorder.step, recorder.is_waiting
        if is_waiting and not self._was_waiting:
            fate = "given again" if self._trials else "left out"
            log.warning("the signal broke off, so the cues wait. A broken trial is %s.", fate)
        elif self._was_waiting and not is_waiting:
            log.info("the headset is back.")
        self._was_waiting = is_waiting
        is_silent = is_waiting or self._headset.state == "stalled"
        states = {name: electrode.state for name, electrode in self._electrodes.items()}
        self._prompter.show(step, states, "No signal from the headset" if is_silent else "")
        if step != self._shown and not is_waiting:
            self._shown = step
            log.info("%s", in_terminal(step, self._trials))
        if time.monotonic() - self._checked >= _CHECK_EVERY_S:
            self._checked, self._electrodes = time.monotonic(), self._headset.electrodes()
            self._warn()

    def _warn(self) -> None:
        faults = {}
        for electrode in dict.fromkeys(self._electrodes.values()):
            if electrode.state != "ok":
                names = listing(name for name, e in self._electrodes.items() if e == electrode)
                text = f"{electrode.fault}: {names}. {electrode.advice}"
                faults[text] = text
        if trouble := self._headset.trouble:  # a wrong rate's figure changes all the time
            faults["rate" if self._headset.state == "wrong_rate" else trouble] = trouble
        for key, text in faults.items():
            if key not in self._reported:
                log.warning("%s", text)
        self._reported = set(faults)
