"""Between recordings: score the block, refit the decoder, and say how things stand."""

import logging
import os
import queue
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from bci_online.calibration.generic import calibrate_generic
from bci_online.calibration.procedure import FEWEST_TRIALS, Outcome, calibrate_dataset
from bci_online.calibration.trials.dataset import gather
from bci_online.decoding.calibration import Calibration
from bci_online.decoding.settings import REST, Settings
from bci_online.errors import InputError
from bci_online.files import atomic_write
from bci_online.imagery import HANDS, movements
from bci_online.recordings.options import ReadOptions
from bci_online.session.folder import Entry, Folder, today
from bci_online.session.learning.advice import accuracy, advise
from bci_online.session.learning.history import History, Read
from bci_online.session.learning.scoring import score_block, unscored
from bci_online.session.plan import Plan
from bci_online.session.progress import BlockScore, DecoderFile, Review, ScoredBlock, ThresholdRow
from bci_online.session.wording import without_flags
from bci_online.session.worker import Order, Tell

log = logging.getLogger(__name__)


def serve(
    orders: Iterator[Order], tell: Tell, folder: Folder, plan: Plan, options: ReadOptions
) -> None:
    waiting: queue.SimpleQueue[Order] = queue.SimpleQueue()

    def receive() -> None:
        for order in orders:
            waiting.put(order)
        os._exit(0)  # even in the middle of a fit: every file is written whole or not at all

    threading.Thread(target=receive, daemon=True).start()
    learner = Learner(folder, plan, options, tell)
    with threadpool_limits(1):
        while True:
            name, *arguments = waiting.get()
            getattr(learner, name)(*arguments)


class Learner:
    def __init__(self, folder: Folder, plan: Plan, options: ReadOptions, tell: Tell) -> None:
        self._folder, self._plan, self._tell = folder, plan, tell
        self._history = History(folder, plan, options)
        self._scores: dict[Path, BlockScore] = {}
        self._outcome: tuple[Path, Outcome] | None = None

    def review(self, may_fit: bool) -> None:
        """Take in whatever is new in the folder, be it from a moment ago or from before a kill."""
        blocks = [block for entry in self._history.blocks() if (block := self._block(entry))]
        self._tell(("scored", blocks))
        reads, channels = self._history.to_learn_from()
        found = self._history.decoder(reads[-1][1].channels if reads else ())
        if may_fit and reads and not (found and found[0] > reads[-1][0]):
            try:
                self._refit(reads, channels, found[1] if found else None)
            except Exception as error:  # whatever the fitting libraries raise
                left = "The last decoder stays in use" if found else "There is no feedback yet"
                log.warning("%s, since fitting failed: %s", left, _cause(error))
            found = self._history.decoder(reads[-1][1].channels)
        decoder = _described(*found) if found else None
        expected, chance = decoder and decoder.commands, 1 / len(self._plan.judged)
        rests = [own for entry, own in reads if entry.kind == "rest" and entry.day == today()]
        review = Review(
            blocks=blocks,
            advice=advise(blocks, expected or None, chance, today()),
            decoder=decoder,
            rested_with=list(rests[-1].channels) if rests else None,
        )
        self._tell(("review", review))

    def explain(self, path: Path) -> None:
        """What each threshold would give with this decoder, and then its report."""
        report = path.with_suffix(".html")
        try:
            from bci_online.calibration.report.page import write_report  # matplotlib loads slowly
            from bci_online.calibration.report.thresholds import sweep

            outcome = self._outcome_of(path)
            swept = sweep(outcome.untriggered, outcome.calibration.threshold)
            rows = [ThresholdRow(threshold=at, commands=own) for at, own in swept.items()]
            self._tell(("thresholds", path, rows))
            if not report.exists():
                write_report(outcome, report)
        except Exception as error:  # the decoder is good all the same
            log.warning("the report could not be made: %s", _cause(error))
        self._tell(("reported", path))

    def _block(self, entry: Entry) -> ScoredBlock | None:
        if entry.path not in self._scores and (score := self._score(entry)):
            self._scores[entry.path] = score
        score = self._scores.get(entry.path)
        if score is None or not score.trials:
            return None
        return ScoredBlock(day=entry.day, score=score, accuracy=accuracy(score.trials))

    def _score(self, entry: Entry) -> BlockScore | None:
        saved = entry.path.with_suffix(".json")
        with suppress(OSError, ValidationError):
            return BlockScore.model_validate_json(saved.read_bytes())
        if (recording := self._history.read(entry.path)) is None:
            return None
        score = unscored(recording, self._plan)
        if score.trials and (live := self._history.decoder(recording.channels, entry)):
            score = score_block(recording, self._plan, live[1], live[0].path.name)
        if not saved.exists():
            with suppress(InputError), atomic_write(saved) as file:  # it can be worked out again
                file.write(score.model_dump_json(indent=1).encode())
        if entry.day != today():
            self._history.forget(entry.path)  # a whole folder of them may not fit in memory
        return score

    def _refit(self, reads: list[Read], channels: list[str], last: Calibration | None) -> None:
        plan, recordings = self._plan, [recording for _, recording in reads]
        counts = Counter(cue.name for recording in recordings for cue in recording.cues)
        imagery = plan.imagery or (last.header.settings.imagery if last else {})
        imagined = dict(zip(plan.classes, movements(plan.classes, imagery), strict=True))
        needs_generic = reads[-1][0].kind == "rest" and not (last and last.self_paced)
        if min(counts[name] for name in plan.classes) >= FEWEST_TRIALS:
            settings = Settings(
                events={name: name for name in plan.classes},
                rest=REST if counts[REST] else None,
                imagery=dict(imagery),
                channels=tuple(channels),
            )
            outcome = calibrate_dataset(gather(recordings, settings), self._show_progress)
            self._outcome = self._save(outcome.calibration), outcome
        elif needs_generic and sorted(imagined.values()) == sorted(HANDS):
            self._save(calibrate_generic(recordings[-1:], Settings(imagery=imagined)))

    def _save(self, calibration: Calibration) -> Path:
        calibration.save(path := self._folder.new_path("decoder"))
        return path

    def _outcome_of(self, path: Path) -> Outcome:
        """Worked out again, if the decoder is from before this process."""
        if self._outcome is None or self._outcome[0] != path:
            header = Calibration.load(path).header
            found = [self._history.read(self._folder.path / own.name) for own in header.sources]
            recordings = [recording for recording in found if recording]
            if [own.sha256 for own in recordings] != [own.sha256 for own in header.sources]:
                raise InputError(f"the recordings behind {path.name} have changed or gone.")
            self._outcome = path, calibrate_dataset(gather(recordings, header.settings))
        return self._outcome[1]

    def _show_progress(self, _doing: str, share: float) -> None:
        self._tell(("progress", share))


def _cause(error: Exception) -> str:
    return without_flags(str(error)) or repr(error)


def _described(entry: Entry, calibration: Calibration) -> DecoderFile:
    scores = calibration.header.scores
    return DecoderFile(
        path=entry.path,
        channels=calibration.channels,
        is_generic=not calibration.self_paced,
        above_chance=calibration.above_chance,
        verdict=without_flags(calibration.verdict),
        threshold=calibration.threshold,
        commands=scores.commands if scores else None,
    )
