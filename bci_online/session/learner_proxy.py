"""The session's fitting process: keeping it up to date with the folder, and what it last found."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bci_online.decoding.calibration import Calibration
from bci_online.recordings.recording import Recording
from bci_online.session import commands, updates
from bci_online.session.commands import LearnerCommand, ReviewFolder, WriteReport
from bci_online.session.folder import Cap
from bci_online.session.progress import (
    USABLE_ACCURACY,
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

_EXIT_S = 0.1  # it has nothing to finish
_DIED = "the fitting process ended early, so the decoder has not learned from the latest recording."


class LearnerProxy:
    """Started again by the next order, if it has ended. `changed` is called after any news."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, changed: Callable[[], None], setup: Setup
    ) -> None:
        self.review: Review | None = None
        self.progress: float | None = None  # of a review under way
        self.provisional: Calibration | None = (
            None  # what it has fitted, while that is being tested
        )
        self.notices: list[str] = []  # they last until the next review
        self.generic: dict[tuple[str, ...], Calibration] = {}  # by their classes
        self._loop, self._changed, self._setup = loop, changed, setup
        self._asked: ReviewFolder | None = None
        self._reviewed: object = None  # the folder and the cap, as they were then
        self._therapy: set[str] = set()
        self._erd: list[ErdRow] = []
        self._pairs: PairAdvice | None = None
        self._ranking_progress: float | None = None
        self._is_closed = False
        self._blocks: list[ScoredBlock] = []
        self._thresholds: list[ThresholdRow] = []
        self._explained: Path | None = None
        self._is_explaining = False
        self._worker: Worker | None = self._start()

    @property
    def decoder(self) -> DecoderFile | None:
        return self.review.decoder if self.review else None

    @property
    def decoder_path(self) -> Path | None:
        return self.decoder.path if self.decoder else None

    @property
    def is_fitting(self) -> bool:
        """Whether a block would have to go without the decoder that it should have."""
        return self.progress is not None and self.provisional is None

    @property
    def report(self) -> Path | None:
        path = self.decoder.path.with_suffix(".html") if self.decoder else None
        return path if path and path.is_file() else None

    def keep_up(self, cap: Cap | None, block: Path | None) -> bool:
        """Begin a review if anything has changed since the last. `block` is the latest recorded.

        Gives whether the decoder may change by it.
        """
        folder, decoder = self._setup.folder, self.decoder_path
        learned, therapy = folder.listing("rest", "block"), folder.listing("therapy")
        # Passive therapy counts as practice, and any block that is left out may have been passive.
        is_passive = self._setup.plan.therapy.mode == "passive"
        state = learned | {name for name in therapy if is_passive or not name.endswith(".xdf")}, cap
        may_change = state != self._reviewed or bool(decoder and not decoder.is_file())
        if may_change:
            self._reviewed = state
            self.learn(ReviewFolder(cap, cap is not None, (block, decoder) if block else None))
        elif therapy != self._therapy:
            self._send(commands.UpdateMeasures())
        self._therapy = therapy
        return may_change

    def learn(self, command: ReviewFolder) -> None:
        self.progress, self._asked, self.notices = 0.0, command, []
        self._send(command)

    def fit_generic(self, baseline: Recording, classes: tuple[str, ...]) -> None:
        self._send(commands.FitGeneric(baseline, classes))

    def change_person(self, setup: Setup) -> None:
        """A review under way is given up, with its process. The folder gives it again."""
        is_busy, self._setup = self.progress is not None, setup
        self.review = self.progress = self.provisional = None
        self.notices = []
        if is_busy:
            self._end_the_process()
        self._send(commands.ChangePerson(setup))

    def explain(self) -> None:
        if self.decoder and self.decoder.path != self._explained:
            self._explained, self._is_explaining = self.decoder.path, True
            self._send(WriteReport(self.decoder.path))

    def describe(self) -> dict[str, Any]:
        review, left_out = self.review, {"score": {"trials": {"__all__": {"probabilities"}}}}
        return {
            "learning": self.progress if self.is_fitting else None,
            "is_testing": self.provisional is not None,
            "usable": USABLE_ACCURACY,
            "blocks": [block.model_dump(exclude=left_out) for block in self._blocks],
            "recordings": [own.model_dump() for own in review.recordings] if review else [],
            "erd": [row.model_dump() for row in self._erd],
            "pairs": self._pairs and self._pairs.model_dump(),
            "ranking": self._ranking_progress,
            "advice": review.advice.model_dump() if review else None,
            "decoder": self.decoder.model_dump(mode="json") if self.decoder else None,
            "thresholds": [row.model_dump() for row in self._thresholds],
            "report": "ready" if self.report else "coming" if self._is_explaining else "none",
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
            if worker is self._worker:  # else it has been ended, and its news is of the past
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
                    self._thresholds, self._explained = [], None
                    self._is_explaining = False
                self.review, self.progress, self.provisional = update, None, None
            case updates.ThresholdsSwept() if self.decoder and update.decoder == self.decoder.path:
                self._thresholds = update.rows
            case updates.ErdMeasured():
                self._erd = update.rows
            case updates.RankingProgress():
                self._ranking_progress = update.share
            case updates.PairsRanked():
                self._pairs, self._ranking_progress = update.advice, None
            case updates.ReportFinished():
                self._is_explaining = False
            case updates.Notice():
                self.notices.append(update.text)
            case updates.ProcessEnded():
                self._outlast_the_process()
        self._changed()

    def _outlast_the_process(self) -> None:
        self._end_the_process()
        asked = self._asked if self.progress is not None and not self._is_closed else None
        self.progress, self._is_explaining, self._explained = None, False, None
        self.provisional, self._ranking_progress = None, None
        if asked and asked.may_fit:
            self.learn(replace(asked, may_fit=False))
        if asked:
            self.notices = [_DIED]
