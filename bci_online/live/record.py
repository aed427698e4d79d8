"""`record`: the live loop with cues, until they end."""

import logging
import math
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
from bci_online.cues.recorder import Recorder
from bci_online.cues.sources import CueSource, FollowedCues, PlannedCues
from bci_online.eeg.electrodes import ElectrodeCheck
from bci_online.errors import InputError, listing
from bci_online.files import check_target
from bci_online.headset.headset import Headset
from bci_online.headset.link import Link
from bci_online.headset.marker_reader import open_markers
from bci_online.headset.requirements import StreamRequirements
from bci_online.live.loop import LiveLoop
from bci_online.transport.discovery import SEARCH_S, wait_for
from bci_online.transport.inlet import StreamLost
from bci_online.transport.outlet import MarkerOutlet

log = logging.getLogger(__name__)

_CHECK_EVERY_S = 1.0


@dataclass(frozen=True)
class RecordSetup:
    """Everything that the user chose for one recording."""

    path: Path
    classes: Sequence[str]
    cue_port: int
    overwrite: bool = False
    requirements: StreamRequirements = field(default_factory=StreamRequirements)
    trials_per_class: int | None = None
    timing: Timing = field(default_factory=Timing)
    seed: int | None = None
    marker_stream: str | None = None  # NAME, or NAME:COLUMN
    marker_classes: Mapping[str, str] = field(default_factory=dict)  # marker to class or rest


@dataclass(frozen=True)
class RecordOutcome:
    """What a recording achieved."""

    finished: Counter[str]  # the number of finished trials for each marker
    trouble: str | None  # why it ended early, unless the user ended it


def record(setup: RecordSetup) -> RecordOutcome:
    """Record until the cues end, the disk fails, or Ctrl-C."""
    check_classes(setup.classes)
    check_target(setup.path, overwrite=setup.overwrite)
    timing, trials = setup.timing, setup.trials_per_class
    with ExitStack() as stack:
        # Wait for the markers first, since the other program may start long after the headset.
        name = setup.marker_stream
        reader = None
        try:
            if name is not None:
                reader = stack.enter_context(
                    closing(wait_for(lambda streams: open_markers(streams, name)))
                )
        except StreamLost as lost:
            raise InputError(f"{lost}. Check its program, then record again.") from lost
        headset = stack.enter_context(Headset(setup.requirements))
        loop = LiveLoop(headset)
        link = _wait_for_link(loop, headset)
        if reader:
            cues: CueSource = FollowedCues(reader, setup.marker_classes, timing, trials)
        else:
            labels = balanced_order(setup.classes, trials or DEFAULT_TRIALS, setup.seed)
            outlet = stack.enter_context(MarkerOutlet(cue_stream_name(link.stream.name)))
            cues = PlannedCues(plan(labels, timing), outlet, timing.ready_s)
        prompter = stack.enter_context(ConsolePrompter(setup.cue_port, setup.classes, cues.trials))
        loop.recorder = recorder = Recorder(
            setup.path, setup.classes, cues, overwrite=setup.overwrite
        )
        trouble = None
        with suppress(KeyboardInterrupt):
            loop.run(_ProgressDisplay(headset, recorder, prompter).show)
            if recorder.is_waiting and (trials or not recorder.finished):
                trouble = "the headset and the markers have both stopped"
        recorder.finish()
        if not (recorder.cued_file or recorder.failure):
            raise KeyboardInterrupt  # before the first sample, so there is nothing to report
        trouble = recorder.failure or trouble
        closing_text = f"Ended early: {trouble}." if trouble else "Thank you."
        prompter.show(Step("end", 0.0, cues.step.trial), {}, closing_text)
        return RecordOutcome(recorder.finished, trouble)


def _wait_for_link(loop: LiveLoop, headset: Headset) -> Link:
    """Wait for the headset, logging why. Raises InputError if its stream does not fit."""
    trouble_seen, since, is_logged = "", time.monotonic(), False
    while headset.link is None:
        loop.step()
        if headset.trouble != trouble_seen:
            trouble_seen, since, is_logged = headset.trouble, time.monotonic(), False
        elif (
            trouble_seen and time.monotonic() - since >= SEARCH_S
        ):  # every stream has had time to answer
            if headset.refusal:
                raise InputError(headset.refusal)
            if not is_logged:
                log.log(
                    logging.WARNING if headset.needs_the_user else logging.INFO, "%s", trouble_seen
                )
            is_logged = True
    if unnamed := sum(not column.label for column in headset.link.columns):
        log.info("leaving out %d channels that have no name.", unnamed)
    return headset.link


class _ProgressDisplay:
    """Shows each step in the terminal and the console, and warns once as each fault begins."""

    def __init__(self, headset: Headset, recorder: Recorder, prompter: ConsolePrompter) -> None:
        self._headset, self._recorder, self._prompter = headset, recorder, prompter
        self._logged_step: Step | None = None
        self._was_waiting = False
        self._electrodes: dict[str, ElectrodeCheck] = {}
        self._last_check = -math.inf
        self._reported: set[str] = set()

    def show(self) -> bool:
        """Update the display, and return whether the recording goes on."""
        recorder, link = self._recorder, self._headset.link
        if link and link.meter.stamp_pace():  # no trial could ever be finished
            recorder.failure = (link.rate_fault or "").rstrip(".")
            return False
        if recorder.cued_file and self._logged_step is None and link:
            log.info('recording "%s" to %s. Ctrl-C ends it early.', link.stream.name, recorder.path)
        if recorder.cued_file:
            self._show_step(recorder.step, recorder.is_waiting, recorder.cues.trials)
        if time.monotonic() - self._last_check >= _CHECK_EVERY_S:
            self._last_check = time.monotonic()
            self._electrodes = self._headset.electrodes()
            self._warn()
        return not recorder.is_over

    def _show_step(self, step: Step, is_waiting: bool, trials: int) -> None:
        if is_waiting and not self._was_waiting:
            fate = "given again" if trials else "left out"
            log.warning("the signal broke off, so the cues wait. A broken trial is %s.", fate)
        elif self._was_waiting and not is_waiting:
            log.info("the headset is back.")
        self._was_waiting = is_waiting
        is_silent = is_waiting or self._headset.state == "stalled"
        states = {name: electrode.state for name, electrode in self._electrodes.items()}
        self._prompter.show(step, states, "No signal from the headset" if is_silent else "")
        if step != self._logged_step and not is_waiting:
            self._logged_step = step
            log.info("%s", in_terminal(step, trials))

    def _warn(self) -> None:
        faults = {}
        for electrode in dict.fromkeys(self._electrodes.values()):
            if electrode.state != "ok":
                names = listing(
                    name for name, check in self._electrodes.items() if check == electrode
                )
                text = f"{electrode.fault}: {names}. {electrode.advice}"
                faults[text] = text
        # A wrong rate gets a fixed key, because the figure in its text changes all the time.
        if trouble := self._headset.trouble:
            faults["rate" if self._headset.state == "wrong_rate" else trouble] = trouble
        for key, text in faults.items():
            if key not in self._reported:
                log.warning("%s", text)
        self._reported = set(faults)
