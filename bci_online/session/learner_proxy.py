"""The controller's side of the learner, which is the process that scores blocks and refits."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bci_online.decoding.calibration import Calibration
from bci_online.decoding.scores import USABLE_ACCURACY
from bci_online.recordings.recording import Recording
from bci_online.session import commands, updates
from bci_online.session.commands import LearnerCommand, ReviewFolder, WriteReport
from bci_online.session.folder import Cap
from bci_online.session.progress import (
    DecoderFile,
    ErdRow,
    PairAdvice,
    Review,
    ScoredBlock,
    ThresholdRow,
)
from bci_online.session.setup import Setup
from bci_online.session.updates import Update
from bci_online.session.worker import Worker

_EXIT_S = 0.1  # the learner has no file to finish
_DIED = "the fitting process ended early, so the decoder has not learned from the latest recording."


class LearnerProxy:
    """Sends commands to the learner, and holds its latest results.

    If the process has ended, the next command starts another. `on_change` is called after each
    update.
    """

    def __init__(
        self, loop: asyncio.AbstractEventLoop, on_change: Callable[[], None], setup: Setup
    ) -> None:
        self.review: Review | None = None
        self.progress: float | None = None  # of a review under way
        self.provisional: Calibration | None = (
            None  # the new decoder, while it is being cross-validated
        )
        self.notices: list[str] = []  # they last until the next review
        self.generic: dict[tuple[str, ...], Calibration] = {}  # by their classes
        self._loop = loop
        self._on_change = on_change
        self._setup = setup
        self._latest_request: ReviewFolder | None = None
        self._reviewed_state: object = None  # the files and the cap at the last review
        self._therapy_files: set[str] = set()
        self._erd: list[ErdRow] = []
        self._pairs: PairAdvice | None = None
        self._ranking_progress: float | None = None
        self._is_closed = False
        self._blocks: list[ScoredBlock] = []
        self._thresholds: list[ThresholdRow] = []
        self._reported_decoder: Path | None = None
        self._is_reporting = False
        self._worker: Worker | None = self._start()

    @property
    def decoder(self) -> DecoderFile | None:
        return self.review.decoder if self.review else None

    @property
    def decoder_path(self) -> Path | None:
        return self.decoder.path if self.decoder else None

    @property
    def is_fitting(self) -> bool:
        """Whether a refit is under way that has not yet given a decoder for the next block."""
        return self.progress is not None and self.provisional is None

    @property
    def report(self) -> Path | None:
        path = self.decoder.path.with_suffix(".html") if self.decoder else None
        return path if path and path.is_file() else None

    def review_if_changed(self, cap: Cap | None, block: Path | None) -> bool:
        """Start a review if the folder or the cap has changed, and return whether one was started.

        `block` is the block that has just been recorded, if there is one.
        """
        folder = self._setup.folder
        decoder = self.decoder_path
        learned, therapy = folder.listing("rest", "block"), folder.listing("therapy")
        # Passive therapy counts as practice, and any block that is left out may have been passive.
        is_passive = self._setup.plan.therapy.mode == "passive"
        learned |= {name for name in therapy if is_passive or not name.endswith(".xdf")}
        state = learned, cap
        may_change = state != self._reviewed_state or bool(decoder and not decoder.is_file())
        if may_change:
            self._reviewed_state = state
            decoded_by = (block, decoder) if block else None
            self.start_review(ReviewFolder(cap, may_fit=cap is not None, decoded_by=decoded_by))
        elif therapy != self._therapy_files:
            self._send(commands.UpdateMeasures())
        self._therapy_files = therapy
        return may_change

    def start_review(self, command: ReviewFolder) -> None:
        self.progress = 0.0
        self._latest_request = command
        self.notices = []
        self._send(command)

    def fit_generic(self, baseline: Recording, classes: tuple[str, ...]) -> None:
        self._send(commands.FitGeneric(baseline, classes))

    def change_person(self, setup: Setup) -> None:
        """Turn to another folder. A review under way is abandoned by ending the process."""
        is_busy = self.progress is not None
        self._setup = setup
        self.review = self.progress = self.provisional = None
        self.notices = []
        if is_busy:
            self._end_the_process()
        self._send(commands.ChangePerson(setup))

    def request_report(self) -> None:
        """Ask for the present decoder's thresholds and report, once for each decoder."""
        if self.decoder and self.decoder.path != self._reported_decoder:
            self._reported_decoder = self.decoder.path
            self._is_reporting = True
            self._send(WriteReport(self.decoder.path))

    def describe(self) -> dict[str, Any]:
        """The learner's fields of the pages' `guide` message."""
        review = self.review
        left_out = {"score": {"trials": {"__all__": {"probabilities"}}}}
        return {
            "learning": self.progress if self.is_fitting else None,
            "is_testing": self.provisional is not None,
            "usable": USABLE_ACCURACY,
            "blocks": [block.model_dump(exclude=left_out) for block in self._blocks],
            "recordings": [row.model_dump() for row in review.recordings] if review else [],
            "erd": [row.model_dump() for row in self._erd],
            "pairs": self._pairs and self._pairs.model_dump(),
            "ranking": self._ranking_progress,
            "advice": review.advice.model_dump() if review else None,
            "decoder": self.decoder.model_dump(mode="json") if self.decoder else None,
            "thresholds": [row.model_dump() for row in self._thresholds],
            "report": "ready" if self.report else "coming" if self._is_reporting else "none",
        }

    def close(self) -> None:
        self._is_closed = True
        self._end_the_process()

    def _end_the_process(self) -> None:
        if self._worker:
            self._worker.close(_EXIT_S)
        self._worker = None

    def _start(self) -> Worker:
        def on_update(update: Update) -> None:
            if worker is self._worker:  # ignore late updates from a process that was ended
                self._handle_update(update)

        worker = Worker("bci_online.session.learning.learner", self._loop, on_update, self._setup)
        return worker

    def _send(self, command: LearnerCommand) -> None:
        self._worker = self._worker or self._start()
        self._worker.send(command)

    def _handle_update(self, update: Update) -> None:
        match update:
            case updates.FitProgress() if self.progress is not None:
                self.progress = update.share
            case updates.DecoderFitted() if self.progress is not None:
                self.provisional = update.decoder
            case updates.GenericDecoderFitted(decoder):
                self.generic[decoder.header.classes] = decoder
            case updates.BlocksScored():
                self._blocks = update.blocks
            case Review():
                if update.decoder != self.decoder:
                    self._thresholds = []
                    self._reported_decoder = None
                    self._is_reporting = False
                self.review = update
                self.progress = self.provisional = None
            case updates.ThresholdsSwept() if self.decoder and update.decoder == self.decoder.path:
                self._thresholds = update.rows
            case updates.ErdMeasured():
                self._erd = update.rows
            case updates.RankingProgress():
                self._ranking_progress = update.share
            case updates.PairsRanked():
                self._pairs = update.advice
                self._ranking_progress = None
            case updates.ReportFinished():
                self._is_reporting = False
            case updates.Notice():
                self.notices.append(update.text)
            case updates.ProcessEnded():
                self._recover_from_crash()
        self._on_change()

    def _recover_from_crash(self) -> None:
        """Repeat an unfinished review in a new process, without the fit that may have killed it."""
        self._end_the_process()
        was_reviewing = self.progress is not None and not self._is_closed
        unfinished = self._latest_request if was_reviewing else None
        self.progress = self.provisional = self._ranking_progress = None
        self._is_reporting = False
        self._reported_decoder = None
        if unfinished and unfinished.may_fit:
            self.start_review(replace(unfinished, may_fit=False))
        if unfinished:
            self.notices = [_DIED]
