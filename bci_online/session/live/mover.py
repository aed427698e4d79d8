"""The session's device, and the records of what it did."""

import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from bci_online.decoding.decoder import Hop
from bci_online.decoding.paced import start_sample
from bci_online.devices.serial_port import SerialPort
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.imagery import REST
from bci_online.live.arming import Arming
from bci_online.live.loaded import Loaded
from bci_online.live.service import Service
from bci_online.live.writer import background_writer
from bci_online.messages import Prediction, Status
from bci_online.requests import StartTrial
from bci_online.session.live.rest_trials import TodaysRestTrials
from bci_online.session.live.take import Take
from bci_online.session.live.therapy import CuedTrial, Donor, as_shown
from bci_online.session.setup import Setup
from bci_online.session.therapy_file import TherapyBlock, TherapyTrial

log = logging.getLogger(__name__)

_EXIT_WAIT_S = 1.0


class Mover:
    """It follows the trials of therapy, and between its blocks those that programs cue."""

    def __init__(self, setup: Setup, arming: Arming, resources: ExitStack) -> None:
        self.shown: list[dict[str, Any]] = []  # the latest block's trials
        self.plan = setup.plan
        self._sham, self._arming = setup.sham, arming
        self._donor = Donor(setup.sham) if setup.sham else None
        self._rest_trials = TodaysRestTrials(setup.folder)
        self._block_trials: dict[float, CuedTrial] = {}  # by their start, on the file's clock
        self._trial: CuedTrial | None = None  # the one that has the device
        self._starts: list[float] = []  # of the block's finished trials
        self._save = resources.enter_context(background_writer(_write, _EXIT_WAIT_S))
        self._port: SerialPort | None = None
        if setup.serial:
            on_fault, hop_s = partial(arming.report, "port"), setup.plan.decoding.hop_s
            self._port = resources.enter_context(SerialPort(*setup.serial, on_fault, hop_s))

    def set_limits(self, loaded: Loaded) -> None:
        """Give a decoder the operator's share, and the rest trials that its file has had today."""
        limits = loaded.decoder.attempt_limits
        with self._arming.lock:
            limits.rest_moves = self.plan.decoding.rest_moves
            limits.todays_peaks = [
                *self._rest_trials.peaks(loaded.name, loaded.calibration.classes)
            ]

    def check_ready(self, service: Service) -> None:
        """For a block of therapy."""
        if not service.loaded.calibration.above_chance:
            raise InputError(
                "therapy needs a decoder that has done better than chance. Practise more."
            )
        if not self._arming.armed:
            raise InputError("press Arm first: nothing moves until you do.")

    def begin_block(self) -> None:
        self.shown, self._starts, self._block_trials = [], [], {}

    def begin_requested(self, request: StartTrial, service: Service) -> None:
        """For a trial that a program has just started between blocks. Any thread may call it."""
        if request.cue is None:
            return
        self._trial, cued = None, service.trials.cued()
        is_as_cued = request.cue == REST or request.attempt in (None, request.cue)
        if cued and is_as_cued and service.loaded.calibration.above_chance:
            self._trial = self._begin(service, *cued, request.seconds)

    def output(self, message: object) -> None:
        """Any status that stops the service stops the device. Commands never move it."""
        if isinstance(message, Status):
            if self._trial and not (message.state == "decoding" and message.armed):
                self._trial.end_movement()
            if self._port:
                self._port.output(message)

    def follow(self, hop: Hop, service: Service, take: Take | None) -> Prediction:
        """Drive the device, and give the prediction as the bar should show it."""
        prediction, trial = hop.prediction, self._trial
        is_therapy = take is not None and take.kind == "therapy"
        if take:
            trial = self._block_trial(prediction, service, take) if is_therapy else None
        elif trial and service.trials.cued() != (trial.cue, trial.start):
            trial = None
        self._trial, movement = trial, None
        if trial:
            movement = trial.add(hop)
            prediction = prediction.model_copy(update={"probabilities": trial.bar(prediction)})
        elif self._sham and (is_therapy or service.trials.cued()):
            prediction = prediction.model_copy(update={"probabilities": None})
        if self._port:
            self._port.drive(movement if self._arming.armed else None)
        return prediction

    def hold(self) -> None:
        """Stop the device for the rest of this trial, if it is moving."""
        with self._arming.lock:
            if self._trial:
                self._trial.end_movement()
            if self._port:
                self._port.drive(None)

    def keep_results(self, take: Take, loaded: Loaded | None) -> None:
        """Saved after each trial, so that a kill loses none."""
        if (results := take.results).keys() == set(self._starts):
            return
        self._starts, self.shown, records = [*results], [], []
        for start, result in results.items():
            trial = self._block_trials.get(start)  # None if no window was decoded in it
            records.append(trial.finished(result) if trial else TherapyTrial(**dict(result)))
            self.shown.append(trial.as_shown(records[-1]) if trial else as_shown(records[-1]))
        block = TherapyBlock(
            decoder=(loaded and loaded.name) or "",
            sham=self._sham.name if self._sham else None,
            trials=records,
        )
        self._save((take.path.with_suffix(".json"), block))
        self._rest_trials.keep(take.path, block)
        if loaded:
            self.set_limits(loaded)

    def _block_trial(
        self, prediction: Prediction, service: Service, take: Take
    ) -> CuedTrial | None:
        if (found := take.trial_at(prediction.stream_time)) is None:
            return None
        cue, onset, since_cue_s = found
        if onset not in self._block_trials:
            start = start_sample(service.loaded.decoder, prediction, since_cue_s)
            self._block_trials[onset] = self._begin(service, cue, start, take.trial_s(cue))
        return self._block_trials[onset]

    def _begin(self, service: Service, cue: str, start: int, seconds: float) -> CuedTrial:
        donor_trial = self._donor.next_trial(cue) if self._donor else None
        return CuedTrial(service.loaded.decoder, cue, start, seconds, self.plan.judged, donor_trial)


def _write(job: tuple[Path, TherapyBlock]) -> None:
    try:
        with atomic_write(job[0]) as file:
            file.write(job[1].model_dump_json().encode())
    except InputError as error:
        log.warning("%s", error)
