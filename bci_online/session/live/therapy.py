"""Therapy in the live process: whether it may begin, its cues, and each block's results."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bci_online.decoding.decoder import DecodedWindow
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.imagery import REST
from bci_online.live.arming import Arming
from bci_online.live.loaded import LoadedDecoder
from bci_online.live.service import Service
from bci_online.live.writer import background_writer
from bci_online.requests import StartTrial
from bci_online.session.folder import Folder, is_left_out
from bci_online.session.live.cued_recording import CuedRecording
from bci_online.session.live.cued_trial import CuedTrial, as_shown
from bci_online.session.live.driver import DeviceCue, DeviceDriver, LogEvent
from bci_online.session.modes import why_unfit_for_attempts
from bci_online.session.plan import Plan
from bci_online.session.setup import Setup
from bci_online.session.sham import sham_timing
from bci_online.session.therapy_file import TherapyBlock, TherapyTrial, read_block

log = logging.getLogger(__name__)

_EXIT_WAIT_S = 1.0


class TherapyRunner:
    """Gives the driver its trials: those of a block, and between blocks those that programs cue."""

    def __init__(self, setup: Setup, arming: Arming, resources: ExitStack) -> None:
        self.driver = DeviceDriver(setup, arming, resources)
        self.driver.on_trial = self._keep_trial
        self._setup = setup
        self._arming = arming
        self.driver.sham = sham_timing(setup.settings, setup.folder, setup.plan)
        self._rest_trials = TodaysRestTrials(setup.folder)
        self._save = resources.enter_context(background_writer(_write, _EXIT_WAIT_S))
        self._requested: DeviceCue | None = None  # the latest trial that a program has cued
        # These describe the latest block. Its cues are keyed by their start on the file's clock.
        self._cues: dict[float, DeviceCue] = {}
        self._trials: dict[DeviceCue, CuedTrial] = {}
        self._saved_state: object = None
        self._shown: list[dict[str, Any]] = []

    @property
    def plan(self) -> Plan:
        return self.driver.plan

    @property
    def shams_a_decoder(self) -> bool:
        """Whether the sham must act as if there were a good decoder, even if there is none."""
        return self.driver.sham is not None and not self.plan.therapy.moves_by_the_clock

    def set_limits(self, loaded: LoadedDecoder) -> None:
        """Set a decoder's limit for attempts, from the operator's share and today's rest trials."""
        limits = loaded.decoder.attempt_limits
        peaks = self._rest_trials.peaks(loaded.name, loaded.calibration.classes)
        with self._arming.mutex:
            limits.rest_moves = self.plan.decoding.rest_moves
            limits.todays_peaks = [*peaks]

    def lacking(self, service: Service | None) -> str | None:
        """Why attempts cannot move the device. None if they can, or if this mode needs none."""
        if self.shams_a_decoder or self.plan.therapy.mode == "passive":
            return None
        return why_unfit_for_attempts(service.loaded.calibration if service else None)

    def check_ready(self, service: Service | None) -> None:
        """Raise InputError unless a block of therapy may start or resume."""
        self._arming.refuse_unless_in_use()
        lacking = self.lacking(service)
        if lacking and not self.plan.therapy.moves_by_the_clock:
            raise InputError(
                f"in the mode attempt the device follows the decoder, and {lacking}. Practise "
                "more, or set this person's mode to assisted or passive."
            )
        if not self._arming.armed:
            raise InputError("press Arm first: nothing moves until you do.")

    def begin_block(self) -> None:
        self.driver.sham = sham_timing(self._setup.settings, self._setup.folder, self.plan)
        self.driver.stop("next trial")
        self._cues = {}
        self._trials = {}
        self._shown = []
        self._requested = None
        self._saved_state = None

    def begin_requested(self, request: StartTrial, service: Service, record: LogEvent) -> None:
        """Follow a trial that a program has started between blocks. Any thread may call this."""
        if request.cue is None:
            return
        cued = service.trials.cued()
        self._requested = None
        if cued and (request.cue == REST or request.attempt in (None, request.cue)):
            name, start = cued
            self._requested = DeviceCue(name, request.seconds, "program", record, start=start)

    def add_window(
        self, window: DecodedWindow, service: Service, recording: CuedRecording | None
    ) -> dict[str, float] | None:
        """Drive the device, and give the probabilities that the bar should show."""
        stamp = window.prediction.stream_time
        probabilities = window.prediction.probabilities
        cue = self._cue_at(stamp, service, recording)
        trial = self.driver.add_window(window, service.loaded.decoder, cue)
        self.driver.advance(stamp, cue)
        if trial:
            return probabilities and trial.bar(probabilities)
        is_therapy = recording.kind == "therapy" if recording else bool(service.trials.cued())
        return None if self.driver.sham and is_therapy else probabilities

    def advance(
        self, stamp: float, service: Service | None, recording: CuedRecording | None
    ) -> CuedTrial | None:
        """Drive the device after each read, so that movements by the clock need no decoder."""
        with self._arming.mutex:
            return self.driver.advance(stamp, self._cue_at(stamp, service, recording))

    def keep_results(self, recording: CuedRecording, loaded: LoadedDecoder | None) -> None:
        """Save the block's results after each trial and movement, so that a kill loses none."""
        results = recording.results
        state = [*results], [trial.movement.stopped_by for trial in self._trials.values()]
        if state == self._saved_state or not (results or self._shown):
            return
        self._saved_state = state
        self._shown = []
        records = []
        for start, result in results.items():
            trial = self._trials.get(self._cues[start]) if start in self._cues else None
            # This stands in for a trial in which no samples arrived, so that the driver never saw
            # it.
            unseen = TherapyTrial(**dict(result), mode=self.plan.therapy.mode)
            records.append(trial.finished(result) if trial else unseen)
            shown = trial.as_shown(records[-1]) if trial else as_shown(unseen)
            is_decoded = recording.can_decide(result.cue) and self.plan.therapy.mode != "passive"
            is_blank = shown["decoded"] is None and shown["started_by"] is None
            self._shown.append(shown | {"is_unusable": is_decoded and is_blank})
        block = TherapyBlock(
            decoder=(loaded and loaded.name) or "",
            sham=self.driver.sham.name if self.driver.sham else None,
            trials=records,
        )
        self._save((recording.path.with_suffix(".json"), block))
        self._rest_trials.keep(recording.path, block)
        if loaded:
            self.set_limits(loaded)

    def describe(self, service: Service | None) -> dict[str, Any]:
        """The therapy's fields of `display`. `device` also counts trials that were broken off."""
        movements = (trial.movement for trial in self._trials.values())
        ended = [movement for movement in movements if movement.started_by and movement.stopped_by]
        moved_s = round(sum(movement.moved_s for movement in ended), 2)
        return {
            "therapy": self._shown,
            "device": {"movements": len(ended), "moved_s": moved_s},
            "mode": self.plan.therapy.mode,
            "lacking": self.lacking(service),
        }

    def _cue_at(
        self, stamp: float, service: Service | None, recording: CuedRecording | None
    ) -> DeviceCue | None:
        """The cue of the trial that holds this time of the stream, if the device may move in it."""
        if recording is None:
            cue = self._requested
            is_on = cue and service and service.trials.cued() == (cue.name, cue.start)
            return cue if is_on else None
        trial = recording.trial_at(stamp) if recording.kind == "therapy" else None
        if trial is None:
            return None
        name, start, since_cue_s = trial
        if start not in self._cues:
            onset = stamp - since_cue_s
            seconds = recording.trial_s(name)
            self._cues[start] = DeviceCue(name, seconds, "session", recording.log, onset)
        return self._cues[start]

    def _keep_trial(self, cue: DeviceCue, trial: CuedTrial) -> None:
        if cue.cued_by == "session":
            self._trials[cue] = trial


class TodaysRestTrials:
    """The rest trials of today's therapy, which keep the limit for attempts up to date.

    It starts from the blocks in the folder, so that a restart loses none.
    """

    def __init__(self, folder: Folder) -> None:
        self._blocks: dict[Path, TherapyBlock] = {}
        for entry in folder.entries("therapy"):
            try:
                if entry.day == folder.day and (block := read_block(entry.path)):
                    self._blocks[entry.path] = block
            except InputError as error:
                log.warning("%s Until then, its rest trials do not count for the limit.", error)

    def keep(self, recording: Path, block: TherapyBlock) -> None:
        """Replace what was known of this block, so that a discarded trial stops counting."""
        self._blocks[recording] = block

    def peaks(self, decoder: str | None, classes: list[str]) -> list[list[float]]:
        """The peak evidence, with a row for each rest trial and a column for each movement.

        Only blocks with the decoder of this file name count, since another decoder's evidence is on
        another scale.
        """
        movements = [name for name in classes if name != REST]
        rows = []
        blocks = (
            block
            for recording, block in self._blocks.items()
            if block.decoder == decoder and not is_left_out(recording)
        )
        for trial in (trial for block in blocks for trial in block.trials if trial.cue == REST):
            attempts = (trial.attempts.get(name) for name in movements)
            row = [attempt.peak for attempt in attempts if attempt and attempt.peak is not None]
            if len(row) == len(movements):
                rows.append(row)
        return rows


def _write(job: tuple[Path, TherapyBlock]) -> None:
    path, block = job
    try:
        with atomic_write(path) as file:
            file.write(block.model_dump_json().encode())
    except InputError as error:
        log.warning("%s", error)
