"""The session's device, and the records of what it did."""

import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from bci_online.devices.serial_port import SerialPort
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.live.arming import Arming
from bci_online.live.service import Service
from bci_online.live.writer import background_writer
from bci_online.messages import Prediction, Status
from bci_online.session.live.take import Take
from bci_online.session.live.therapy import Therapy
from bci_online.session.setup import Setup
from bci_online.session.therapy_file import TherapyBlock

log = logging.getLogger(__name__)

_EXIT_WAIT_S = 1.0


class Mover:
    """It follows the trials of therapy, and between its blocks those that programs cue."""

    def __init__(self, setup: Setup, arming: Arming, resources: ExitStack) -> None:
        self.shown: list[dict[str, Any]] = []  # the latest block's trials
        self._setup, self._arming = setup, arming
        self.judge(setup.plan.judged)
        self._starts: list[float] = []
        self._save = resources.enter_context(background_writer(_write, _EXIT_WAIT_S))
        self._port: SerialPort | None = None
        if setup.serial:
            on_fault, hop_s = partial(arming.report, "port"), setup.plan.decoding.hop_s
            self._port = resources.enter_context(SerialPort(*setup.serial, on_fault, hop_s))

    def judge(self, classes: tuple[str, ...]) -> None:
        self._therapy = Therapy(classes, self._setup.sham)

    def check_ready(self, service: Service) -> None:
        """For a block of therapy."""
        if not service.loaded.calibration.above_chance:
            raise InputError(
                "therapy needs a decoder that has done better than chance. Practise more."
            )
        if not self._arming.armed:
            raise InputError("press Arm first: nothing moves until you do.")

    def begin_block(self) -> None:
        self.shown, self._starts = [], []

    def output(self, message: object) -> None:
        """Any status that stops the service stops the device. Commands never move it."""
        if self._port and isinstance(message, Status):
            self._port.output(message)

    def follow(self, prediction: Prediction, service: Service, take: Take | None) -> Prediction:
        """Drive the device, and give the prediction as the bar should show it."""
        trial, movement = None, None
        if take:
            trial = take.trial_at(prediction.stream_time) if take.kind == "therapy" else None
        elif (cued := service.trials.cued()) and service.loaded.calibration.above_chance:
            after_s = (prediction.sample - cued[1]) / service.loaded.decoder.rate
            trial = cued[0], -cued[1], after_s  # no stamp of a file is negative
        if trial:
            movement, shown = self._therapy.take(prediction, *trial, is_armed=self._arming.armed)
            prediction = prediction.model_copy(update={"probabilities": shown})
        elif take and take.kind == "therapy" and self._setup.sham:
            prediction = prediction.model_copy(update={"probabilities": None})
        if self._port:
            self._port.drive(movement if self._arming.armed else None)
        return prediction

    def hold(self) -> None:
        if self._port:
            self._port.drive(None)

    def keep_results(self, take: Take, decoder: str) -> None:
        """Saved after each trial, so that a kill loses none."""
        if (results := take.results).keys() == set(self._starts):
            return
        self._starts, therapy, sham = [*results], self._therapy, self._setup.sham
        trials = {start: therapy.finished(start, own) for start, own in results.items()}
        self.shown = [therapy.as_shown(start, own) for start, own in trials.items()]
        block = TherapyBlock(
            decoder=decoder, sham=sham.name if sham else None, trials=[*trials.values()]
        )
        self._save((take.path.with_suffix(".json"), block))


def _write(job: tuple[Path, TherapyBlock]) -> None:
    try:
        with atomic_write(job[0]) as file:
            file.write(job[1].model_dump_json().encode())
    except InputError as error:
        log.warning("%s", error)
