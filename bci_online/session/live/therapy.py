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
from bci_online.session.live.cued_trial import CuedTrial, as_shown
from bci_online.session.live.driver import Cue, DeviceDriver, Log
from bci_online.session.live.rest_trials import TodaysRestTrials
from bci_online.session.live.take import Take
from bci_online.session.modes import lacking_for_attempts
from bci_online.session.plan import Plan
from bci_online.session.setup import Setup
from bci_online.session.sham import sham_timing
from bci_online.session.therapy_file import TherapyBlock, TherapyTrial

log = logging.getLogger(__name__)

_EXIT_WAIT_S = 1.0


class TherapyRunner:
    """It gives the driver the trials of a block, and between blocks those that programs cue."""

    def __init__(self, setup: Setup, arming: Arming, resources: ExitStack) -> None:
        self.driver = DeviceDriver(setup, arming, resources)
        self.driver.on_trial = self._keep_trial
        self._setup, self._arming = setup, arming
        self.driver.sham = sham_timing(setup.personal, setup.folder, setup.plan)
        self._rest_trials = TodaysRestTrials(setup.folder)
        self._save = resources.enter_context(background_writer(_write, _EXIT_WAIT_S))
        self._requested: Cue | None = None  # by a program
        # Of the latest block. Its cues are by their start, on the file's clock.
        self._cues: dict[float, Cue] = {}
        self._trials: dict[Cue, CuedTrial] = {}
        self._saved_state: object = None
        self._shown: list[dict[str, Any]] = []

    @property
    def plan(self) -> Plan:
        return self.driver.plan

    @property
    def shams_a_decoder(self) -> bool:
        """Whether a sham goes on as if there were a good decoder, whatever there is."""
        return self.driver.sham is not None and not self.plan.therapy.moves_by_the_clock

    def set_limits(self, loaded: LoadedDecoder) -> None:
        """Give a decoder the operator's share, and the rest trials that its file has had today."""
        limits = loaded.decoder.attempt_limits
        peaks = self._rest_trials.peaks(loaded.name, loaded.calibration.classes)
        with self._arming.lock:
            limits.rest_moves = self.plan.decoding.rest_moves
            limits.todays_peaks = [*peaks]

    def lacking(self, service: Service | None) -> str | None:
        """Why attempts would not move the device. The passive mode needs none."""
        if self.shams_a_decoder or self.plan.therapy.mode == "passive":
            return None
        return lacking_for_attempts(service.loaded.calibration if service else None)

    def check_ready(self, service: Service | None) -> None:
        """For a block of therapy."""
        self._arming.refuse_unless_in_use()
        if (lacking := self.lacking(service)) and not self.plan.therapy.moves_by_the_clock:
            raise InputError(
                f"in the mode attempt the device follows the decoder, and {lacking}. Practise "
                "more, or set this person's mode to assisted or passive."
            )
        if not self._arming.armed:
            raise InputError("press Arm first: nothing moves until you do.")

    def begin_block(self) -> None:
        self.driver.sham = sham_timing(self._setup.personal, self._setup.folder, self.plan)
        self.driver.stop("next trial")
        self._cues, self._trials, self._shown, self._requested = {}, {}, [], None
        self._saved_state = None

    def begin_requested(self, request: StartTrial, service: Service, record: Log) -> None:
        """For a trial that a program has just started between blocks. Any thread may call it."""
        if request.cue is None:
            return
        self._requested, cued = None, service.trials.cued()
        if cued and (request.cue == REST or request.attempt in (None, request.cue)):
            self._requested = Cue(cued[0], request.seconds, "program", record, start=cued[1])

    def take_hop(
        self, hop: DecodedWindow, service: Service, take: Take | None
    ) -> dict[str, float] | None:
        """Drive the device, and give the probabilities that the bar should show."""
        stamp, probabilities = hop.prediction.stream_time, hop.prediction.probabilities
        cue = self._cue_at(stamp, service, take)
        trial = self.driver.take_hop(hop, service.loaded.decoder, cue)
        self.driver.advance(stamp, cue)
        if trial:
            return probabilities and trial.bar(probabilities)
        is_therapy = take.kind == "therapy" if take else bool(service.trials.cued())
        return None if self.driver.sham and is_therapy else probabilities

    def advance(self, stamp: float, service: Service | None, take: Take | None) -> CuedTrial | None:
        """After each read, so that the clock's movements need no decoder. Gives the trial."""
        with self._arming.lock:
            return self.driver.advance(stamp, self._cue_at(stamp, service, take))

    def keep_results(self, take: Take, loaded: LoadedDecoder | None) -> None:
        """Saved after each trial and each movement, so that a kill loses none."""
        results = take.results
        state = [*results], [trial.movement.stopped_by for trial in self._trials.values()]
        if state == self._saved_state or not (results or self._shown):
            return
        self._saved_state, self._shown, records = state, [], []
        for start, result in results.items():
            trial = self._trials.get(self._cues[start]) if start in self._cues else None
            unseen = TherapyTrial(**dict(result), mode=self.plan.therapy.mode)  # no read fell in it
            records.append(trial.finished(result) if trial else unseen)
            shown = trial.as_shown(records[-1]) if trial else as_shown(unseen)
            is_decoded = take.can_decide(result.cue) and self.plan.therapy.mode != "passive"
            is_blank = shown["decoded"] is None and shown["started_by"] is None
            self._shown.append(shown | {"is_unusable": is_decoded and is_blank})
        block = TherapyBlock(
            decoder=(loaded and loaded.name) or "",
            sham=self.driver.sham.name if self.driver.sham else None,
            trials=records,
        )
        self._save((take.path.with_suffix(".json"), block))
        self._rest_trials.keep(take.path, block)
        if loaded:
            self.set_limits(loaded)

    def describe(self, service: Service | None) -> dict[str, Any]:
        """For the pages. `device` counts the movements of trials that were broken off too."""
        movements = (trial.movement for trial in self._trials.values())
        ended = [movement for movement in movements if movement.started_by and movement.stopped_by]
        moved_s = round(sum(movement.moved_s for movement in ended), 2)
        return {
            "therapy": self._shown,
            "device": {"movements": len(ended), "moved_s": moved_s},
            "mode": self.plan.therapy.mode,
            "lacking": self.lacking(service),
        }

    def _cue_at(self, stamp: float, service: Service | None, take: Take | None) -> Cue | None:
        if take is None:
            cue = self._requested
            is_on = cue and service and service.trials.cued() == (cue.name, cue.start)
            return cue if is_on else None
        if take.kind != "therapy" or (found := take.trial_at(stamp)) is None:
            return None
        name, start, since_cue_s = found
        if start not in self._cues:
            onset, seconds = stamp - since_cue_s, take.trial_s(name)
            self._cues[start] = Cue(name, seconds, "session", take.log, onset)
        return self._cues[start]

    def _keep_trial(self, cue: Cue, trial: CuedTrial) -> None:
        if cue.cued_by == "session":
            self._trials[cue] = trial


def _write(job: tuple[Path, TherapyBlock]) -> None:
    try:
        with atomic_write(job[0]) as file:
            file.write(job[1].model_dump_json().encode())
    except InputError as error:
        log.warning("%s", error)
