"""The learner's process. Between recordings it scores the block, refits and advises."""

import logging
import os
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

from bci_online.decoding.calibration import Calibration
from bci_online.eeg.channels import absent_channels
from bci_online.errors import InputError, listing
from bci_online.recordings.options import ReadOptions
from bci_online.session import commands, updates
from bci_online.session.channel_names import was_named
from bci_online.session.commands import LearnerCommand, ReviewFolder, WriteReport
from bci_online.session.folder import Cap, Folder
from bci_online.session.learning import scoring, selection
from bci_online.session.learning.advice import accuracy, advise
from bci_online.session.learning.erd_history import ErdHistory
from bci_online.session.learning.fitter import Fitter, cause_of, generic_for
from bci_online.session.learning.history import RecordingFile, RecordingHistory
from bci_online.session.learning.pairs import PairRanker
from bci_online.session.learning.selection import Selection
from bci_online.session.plan import Plan
from bci_online.session.progress import (
    Advice,
    BlockScore,
    DecoderFile,
    RecordingRow,
    Review,
    ScoredBlock,
    ThresholdRow,
)
from bci_online.session.setup import Setup
from bci_online.session.updates import SendUpdate

log = logging.getLogger(__name__)

_FROM_ANOTHER_CAP = selection.OTHER_CAP, selection.OTHER_NAMES
_UNTRUSTED = selection.OTHER_NAMES, selection.BY_THE_OPERATOR


class Interrupted(BaseException):
    """Breaks off background work when a command arrives.

    It is no `Exception`, so that no handler of failures catches it.
    """


def serve(incoming: Iterator[LearnerCommand], send_update: SendUpdate, setup: Setup) -> None:
    """The entry point of the child process, which `Worker` calls."""
    waiting: queue.SimpleQueue[LearnerCommand] = queue.SimpleQueue()

    def receive() -> None:
        for command in incoming:
            waiting.put(command)
        os._exit(0)  # even in the middle of a fit: every file is written whole or not at all

    def check_for_command(*_: object) -> None:
        if not waiting.empty():
            raise Interrupted

    threading.Thread(target=receive, daemon=True).start()

    def learner_for(person: Setup) -> Learner:
        options = ReadOptions(unit=person.unit, keep=person.plan.decoding.channels)
        return Learner(person.folder, person.plan, options, send_update, person.trust)

    learner = learner_for(setup)
    with threadpool_limits(1):
        while True:
            match command := waiting.get():
                case ReviewFolder():
                    send_update(learner.review(command))
                case WriteReport(decoder):
                    learner.report_wanted_for = decoder
                case commands.ChangePerson():
                    setup = command.setup
                    learner = learner_for(setup)
                    continue
                case commands.FitGeneric():
                    with suppress(InputError):  # as with a cap that the population does not know
                        send_update(
                            updates.GenericDecoderFitted(
                                generic_for(command.baseline, command.classes, setup.plan)
                            )
                        )
                    continue
            with suppress(Interrupted):
                learner.catch_up(check_for_command)


class Learner:
    """Reviews one person's folder. Between reviews it works on the report, pairs and ERD."""

    def __init__(
        self,
        folder: Folder,
        plan: Plan,
        options: ReadOptions,
        send_update: SendUpdate,
        trust: tuple[str, ...] = (),
    ) -> None:
        self.report_wanted_for: Path | None = None  # the decoder whose report is to be written
        self._folder = folder
        self._plan = plan
        self._send_update = send_update
        self._trust = trust
        self._ranker = PairRanker(send_update)
        self._history = RecordingHistory(folder, plan.classes, options)
        self._fitter = Fitter(
            folder, plan, self._history, lambda _, share: send_update(updates.FitProgress(share))
        )
        self._scores: dict[RecordingFile, BlockScore] = {}
        self._erd = ErdHistory(folder, plan.erd_channels)
        self._uncounted: set[Path] = set()  # recordings that the ERD leaves out
        # The blocks that were there at the last review. A later one may still be being recorded.
        self._finished_blocks: set[Path] = set()

    def review(self, command: ReviewFolder) -> Review:
        """Select the recordings, find or fit their decoder, score the blocks, and advise.

        The result depends only on the folder and the cap, so a kill or a moved file does no harm.
        """
        self._finished_blocks = {entry.path for entry in self._folder.entries("block")}
        files = self._history.files(command.before)

        # Scoring waits until the new decoder has been sent, which the next block needs sooner.
        @cache
        def scored() -> dict[RecordingFile, ScoredBlock]:
            blocks = {file: block for file in files if (block := self._scored_block(file, command))}
            self._send_update(updates.BlocksScored(list(blocks.values())))
            return blocks

        def on_fit(decoder: Calibration) -> None:
            self._send_update(updates.DecoderFitted(decoder))
            scored()

        cap = command.cap or _newest_cap(files)
        is_named = was_named(self._folder, cap.stream)
        chosen = selection.select(files, cap, self._plan, is_named=is_named)
        self._warn(files, chosen, cap)
        left_out = chosen.left_out.items()
        self._uncounted = {file.entry.path for file, why in left_out if why in _UNTRUSTED}
        saved = self._fitter.decoder(chosen, on_fit, may_fit=command.may_fit)
        blocks = scored()
        decoder = _describe_decoder(*saved) if saved else None
        learned = {source.sha256 for source in saved[1].header.sources} if saved else set()
        if decoder is None or decoder.path != self.report_wanted_for:
            self.report_wanted_for = None
        if saved and len(self._plan.classes) > 2:
            self._ranker.request(chosen.recordings(), self._fitter.settings_for(chosen))
        else:
            self._ranker.withdraw()
        todays = [file for file in chosen.used if file.entry.day == self._folder.day]
        return Review(
            cap=command.cap,
            blocks=list(blocks.values()),
            recordings=[_row(file, chosen, learned) for file in files],
            advice=self._advice(blocks, chosen, decoder),
            decoder=decoder,
            is_rested=any(file.entry.kind == "rest" for file in todays),
        )

    def catch_up(self, check_for_command: Callable[..., None]) -> None:
        """Work on the report, the pairs and the ERD, until `check_for_command` raises."""
        check_for_command()
        if self.report_wanted_for:
            self._write_report(self.report_wanted_for, check_for_command)
            self.report_wanted_for = None
        self._ranker.catch_up(check_for_command)
        unfinished = {entry.path for entry in self._folder.entries("block")} - self._finished_blocks
        self._send_update(
            updates.ErdMeasured(self._erd.rows(self._uncounted | unfinished, check_for_command))
        )

    def _write_report(self, path: Path, check_for_command: Callable[..., None]) -> None:
        """Send what each threshold would give with this decoder, and then write its report."""
        report = path.with_suffix(".html")
        try:
            from bci_online.calibration.report.page import write_report  # matplotlib loads slowly
            from bci_online.calibration.report.thresholds import sweep

            outcome = self._fitter.outcome_of(path, check_for_command)
            rows = [
                ThresholdRow(threshold=threshold, commands=scores)
                for threshold, scores in sweep(outcome).items()
            ]
            self._send_update(updates.ThresholdsSwept(path, rows))
            if not report.exists():
                write_report(outcome, report, check_for_command)
        except Exception as error:  # the decoder is good all the same
            log.warning("the report could not be made: %s", cause_of(error))
        self._send_update(updates.ReportFinished())

    def _scored_block(self, file: RecordingFile, command: ReviewFolder) -> ScoredBlock | None:
        has_more_classes = file.header and len(file.header.classes) > len(self._plan.classes)
        # A block from before a pair was chosen was another task.
        if file.entry.kind == "rest" or has_more_classes:
            return None
        if file not in self._scores and (score := self._score(file, command)):
            self._scores[file] = score
        score = self._scores.get(file)
        if score is None or not score.trials:
            return None
        return ScoredBlock(
            day=file.entry.day,
            score=score,
            accuracy=accuracy(score.trials),
            is_left_out=file.entry.is_left_out,
        )

    def _score(self, file: RecordingFile, command: ReviewFolder) -> BlockScore | None:
        """The block's saved score, or else a new one under the decoder that was live for it."""
        path = file.entry.path
        was_cached = file.cached is not None
        if score := scoring.saved_score(path):
            return score
        recording = file.recording
        if recording is None:
            return None
        score = scoring.unscored(recording, self._plan)
        if command.decoded_by and command.decoded_by[0] == path:
            live = command.decoded_by[1]
        else:  # the session was killed before it could say which decoder was live
            earlier = self._history.decoders(file.entry)
            live = next(
                (entry.path for entry, decoder in earlier if decoder.fits(recording.channels)), None
            )
        if live and score.trials:
            with suppress(InputError):  # the decoder's file has been moved away
                calibration = Calibration.load(live, self._trust)
                score = scoring.score_block(recording, self._plan, calibration, live.name)
        scoring.save_score(path, score)
        if not was_cached:
            file.forget()
        return score

    def _warn(self, files: list[RecordingFile], chosen: Selection, cap: Cap) -> None:
        """Warn of anything that is left out unasked, which the operator may be able to mend."""
        expected = selection.BY_THE_OPERATOR, selection.OLD, *_FROM_ANOTHER_CAP
        for file in files[-1:]:
            reason = chosen.left_out.get(file)
            if reason and reason not in expected:
                log.warning("%s is left out: %s.", file.entry.path.name, reason)
        if count := list(chosen.left_out.values()).count(selection.OTHER_NAMES):
            log.warning(
                "the channels have new names, so earlier recordings (%d) are left out.", count
            )
        named = *self._plan.decoding.channels, *self._plan.erd_channels
        if cap.channels and (absent := absent_channels(named, cap.channels)):
            log.warning(
                "the settings name %s, which this cap lacks.", listing(dict.fromkeys(absent))
            )
        if chosen.lacking:
            log.warning("%s", selection.lacking_notice(chosen))

    def _advice(
        self,
        blocks: dict[RecordingFile, ScoredBlock],
        chosen: Selection,
        decoder: DecoderFile | None,
    ) -> Advice:
        reasons = {file: chosen.left_out.get(file) for file in blocks}
        uncounted = *_FROM_ANOTHER_CAP, selection.BY_THE_OPERATOR
        counted = [block for file, block in blocks.items() if reasons[file] not in uncounted]
        expected = decoder.commands if decoder else None
        chance = 1 / len(self._plan.judged)
        advice = advise(counted, expected, chance, self._folder.day)
        if set(_FROM_ANOTHER_CAP) & set(reasons.values()):
            advice.reason += " Only the blocks with this cap count."
        return advice


def _newest_cap(files: list[RecordingFile]) -> Cap:
    for file in reversed(files):
        if file.header and file.recording:
            return Cap(file.header.cap.stream, file.recording.channels)
    return Cap("", ())


def _row(file: RecordingFile, chosen: Selection, learned: set[str]) -> RecordingRow:
    reason = chosen.left_out.get(file)
    return RecordingRow(
        name=file.entry.path.name,
        is_learned=bool(not reason and file.recording and file.recording.sha256 in learned),
        is_left_out=file.entry.is_left_out,
        reason=reason,
    )


def _describe_decoder(path: Path, calibration: Calibration) -> DecoderFile:
    scores = calibration.header.scores
    return DecoderFile(
        path=path,
        channels=calibration.channels,
        is_generic=not calibration.self_paced,
        above_chance=calibration.above_chance,
        verdict=calibration.plain_verdict,
        threshold=calibration.threshold,
        commands=scores.commands if scores else None,
    )
