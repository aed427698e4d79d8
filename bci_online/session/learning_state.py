"""What the fitting process is doing, and what it last found."""

import asyncio
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bci_online.session.folder import today
from bci_online.session.processes import LearnerProcess
from bci_online.session.progress import (
    USABLE_ACCURACY,
    DecoderFile,
    Review,
    ScoredBlock,
    ThresholdRow,
)
from bci_online.session.worker import News, Tell

log = logging.getLogger(__name__)


class LearningState:
    """`hear` gets ("decoder", path) when another is due, ("notice", text) and ("changed",)."""

    def __init__(self, loop: asyncio.AbstractEventLoop, hear: Tell, *arguments: object) -> None:
        self.review: Review | None = None
        self.progress: float | None = None  # of a review under way
        self._hear = hear
        self._blocks: list[ScoredBlock] = []
        self._thresholds: list[ThresholdRow] = []
        self._explained: Path | None = None
        self._is_explaining = self._may_fit = False
        self._process = LearnerProcess(loop, self._take, *arguments)
        self.close: Callable[[], None] = self._process.close

    @property
    def decoder(self) -> DecoderFile | None:
        return self.review.decoder if self.review else None

    @property
    def report(self) -> Path | None:
        path = self.decoder.path.with_suffix(".html") if self.decoder else None
        return path if path and path.is_file() else None

    def take_in_news(self, *, may_fit: bool = True) -> None:
        self.progress, self._may_fit = 0.0, may_fit
        self._process.order("review", may_fit)

    def explain(self) -> None:
        if self.decoder and self.decoder.path != self._explained:
            self._explained, self._is_explaining = self.decoder.path, True
            self._process.order("explain", self.decoder.path)

    def describe(self) -> dict[str, Any]:
        decoder = self.decoder
        rows = {row.threshold: row for row in self._thresholds}
        if decoder and decoder.commands:  # the verdict's figures, which are the more cautious
            own = ThresholdRow(threshold=decoder.threshold, commands=decoder.commands)
            rows[own.threshold] = own
        left_out = {"score": {"trials": {"__all__": {"probabilities"}}}}
        return {
            "learning": self.progress,
            "usable": USABLE_ACCURACY,
            "today": today(),
            "blocks": [block.model_dump(exclude=left_out) for block in self._blocks],
            "advice": self.review.advice.model_dump() if self.review else None,
            "decoder": decoder.model_dump(mode="json") if decoder else None,
            "thresholds": [rows[threshold].model_dump() for threshold in sorted(rows)],
            "report": "ready" if self.report else "coming" if self._is_explaining else "none",
        }

    def _take(self, news: News) -> None:
        match news:
            case ("progress", share):
                self.progress = share
            case ("scored", blocks):
                self._blocks = blocks
            case ("review", review):
                self._take_review(review)
            case ("thresholds", path, rows) if self.decoder and path == self.decoder.path:
                self._thresholds = rows
            case ("reported", _):
                self._is_explaining = False
            case ("ended",):
                self._outlast_the_process()
            case ("notice", _):
                self._hear(news)
        self._hear(("changed",))

    def _take_review(self, review: Review) -> None:
        before, self.review, self.progress = self.decoder, review, None
        if review.decoder != before:
            self._thresholds = []
            self._hear(("decoder", review.decoder.path if review.decoder else None))

    def _outlast_the_process(self) -> None:
        was_reviewing = self.progress is not None
        if was_reviewing or self._is_explaining:
            self._hear(
                ("notice", "the fitting process ended early. The last decoder stays in use.")
            )
        self.progress, self._is_explaining, self._explained = None, False, None
        if was_reviewing and self._may_fit:
            self.take_in_news(may_fit=False)
